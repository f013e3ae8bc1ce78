import pytest

from dcsae import read_table


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Read text as a file. Further files, for joining, go by their names in `beside`."""
    monkeypatch.chdir(tmp_path)

    def read(content, beside=None, **options):
        for name, text in {"table.csv": content, **(beside or {})}.items():
            (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_table(tmp_path / "table.csv", **options)

    return read
