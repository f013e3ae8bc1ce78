"""The `dcsae` command. Its modules import numerical libraries only inside their functions."""

from dcsae.cli.app import main

__all__ = ["main"]
