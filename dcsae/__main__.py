"""`python -m dcsae` is the `dcsae` command."""

from dcsae.cli import main

if __name__ == "__main__":
    main()
