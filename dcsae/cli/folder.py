"""Replacing the results in a folder all together or not at all."""

import hashlib
import json
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from dcsae.errors import InputError

RECORD = "fit.json"


class Inputs(NamedTuple):
    """The files that a run reads, none of which its results may replace."""

    table: Path | None = None
    joined: tuple[Path, ...] = ()
    neighbours: Path | None = None

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.table, *self.joined, self.neighbours) if path is not None]


NO_INPUTS = Inputs()


def check_writable(out: Path) -> None:
    """Refuse a folder that results could not be written to. Nothing is left behind."""
    try:
        existing = next(path for path in (out, *out.absolute().parents) if os.path.lexists(path))
        if not existing.is_dir():
            raise InputError(f"Cannot write to --out {out}: {existing} is not a folder.")
        with tempfile.TemporaryDirectory(prefix=".dcsae-", dir=existing) as trial:
            for name in out.absolute().relative_to(existing.absolute()).parts:
                if name != "..":
                    Path(trial, name).mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write to --out {out}: {error.strerror}.") from error


def check_replaceable(out: Path, names: list[str], inputs: list[Path]) -> None:
    """Refuse to put a result where a folder or an input file is."""
    for path in (out / name for name in names):
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Choose another --out.")
        if path.exists() and any(file.exists() and path.samefile(file) for file in inputs):
            raise InputError(f"The results would replace the input {path}. Choose another --out.")


def checksum(path: Path | None) -> str | None:
    """The SHA-256 of a file; None for anything else, such as a pipe."""
    if path is None or not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def replacing(out: Path, inputs: list[Path]) -> Iterator[Path]:
    """Yield an empty folder, whose files replace the results in `out` if all goes well."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".dcsae-", dir=out))
        try:
            yield stage
            # The record comes last: its checksums then tell whether the set is complete.
            names = sorted((path.name for path in stage.iterdir()), key=lambda n: n == RECORD)
            check_replaceable(out, names, inputs)
            for name in names:
                with (stage / name).open("r+b") as file:
                    os.fsync(file.fileno())
            stale = [name for name in _earlier_results(out, inputs) if name not in names]
            with _uninterrupted():
                _swap(stage, out, names, stale)
        finally:
            shutil.rmtree(stage, ignore_errors=True)
    except OSError as error:
        raise InputError(
            f"Cannot write the results to {out}: {error.strerror or error}. If one of them is "
            "open in another program, close it. Earlier results are unchanged."
        ) from error


def _earlier_results(out: Path, inputs: list[Path]) -> list[str]:
    """Files that the previous run wrote and nobody has changed since."""
    try:
        listed = dict(json.loads((out / RECORD).read_bytes())["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return []
    return [
        path.name
        for path in out.iterdir()
        if path.name in listed
        and path.is_file()
        and checksum(path) == listed[path.name]
        and not any(file.exists() and path.samefile(file) for file in inputs)
    ]


def _swap(stage: Path, out: Path, names: list[str], stale: list[str]) -> None:
    """Move the old files aside and the new ones in; put everything back if a move fails."""
    aside = stage / ".earlier"
    aside.mkdir()
    moves = []
    for name in (*stale, *names):
        if os.path.lexists(out / name):
            moves.append((out / name, aside / name))
        if name in names:
            moves.append((stage / name, out / name))
    for count, (source, target) in enumerate(moves):
        try:
            os.replace(source, target)
        except OSError:
            for back, moved in reversed(moves[:count]):
                with suppress(OSError):
                    os.replace(moved, back)
            raise


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and termination until the block is done."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    previous = {
        number: signal.signal(number, lambda number, frame: held.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        for number_held in held:
            signal.raise_signal(number_held)
