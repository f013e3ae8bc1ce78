"""How functions are compiled with Numba, and where the compiled code is kept."""

import hashlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core import event

_PACKAGE = Path(__file__).parent
_COMPILING = (b"dcsae.kernels", b"from numba")
_IMPORT = re.compile(r"^ *(?:from|import) dcsae([\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE)


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile on the first call. Threads run kernels side by side, and 1/0 is infinity."""
    if function is None:
        return partial(kernel, **options)
    with _cache_for(function) as is_kept:
        return numba.njit(cache=is_kept, nogil=True, error_model="numpy", **options)(function)


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile now, as a C function that kernels call by its address."""
    with _cache_for(function) as is_kept:
        return numba.cfunc(signature, cache=is_kept, error_model="numpy")(function)


@contextmanager
def _cache_for(function: Callable[..., Any]) -> Iterator[bool]:
    """Numba reads its folder when a function is decorated. Unwatched code is not kept."""
    config: Any = numba.config
    folder, before = _cache_folder(), config.CACHE_DIR
    config.CACHE_DIR = str(folder or before)
    try:
        yield folder is not None and Path(function.__code__.co_filename) in _watched()
    finally:
        config.CACHE_DIR = before


@cache
def _watched() -> dict[Path, bytes]:
    """The files that compile something, with all that they import, directly or not.

    A kernel freezes the constants and the functions that it uses, wherever those were written.
    Numba watches only its own file.
    """
    sources = {path: path.read_bytes() for path in _PACKAGE.rglob("*.py")}
    waiting = [p for p, text in sources.items() if any(sign in text for sign in _COMPILING)]
    found = {}
    while waiting:
        if (path := waiting.pop()) in sources and path not in found:
            found[path] = sources[path]
            waiting += _imported(sources[path].decode())
    return found


def _imported(source: str) -> Iterator[Path]:
    """Yield each file that an import may mean. An imported name may itself be a module."""
    for module, names in _IMPORT.findall(source):
        for name in ("", *re.findall(r"\w+", names)):
            place = _PACKAGE.joinpath(*module.split("."), name)
            yield from (place.with_suffix(".py"), place / "__init__.py")


@cache
def _cache_folder() -> Path | None:
    """The first writable folder, named after the source that kernels depend on."""
    stamp = hashlib.sha256(b"".join(text for _, text in sorted(_watched().items())))
    name, own = f"dcsae-kernels-{stamp.hexdigest()[:12]}", _PACKAGE / "__pycache__"
    personal = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.environ.get("NUMBA_CACHE_DIR"), own, personal):
        with suppress(OSError):
            if root and root != "~/.cache":  # no home was found
                if root == own and not (own / name).exists():
                    for outdated in own.glob("dcsae-kernels-*"):
                        if outdated.name != name:
                            shutil.rmtree(outdated, ignore_errors=True)
                (folder := Path(root, name).absolute()).mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


@cache
def _announce_once() -> None:
    later = "Later runs will not need to."
    if _cache_folder() is None:
        later = "To keep it for later runs, set NUMBA_CACHE_DIR to a folder that you can write to."
    print(f"dcsae is compiling its numerical code, in up to a minute. {later}", file=sys.stderr)


class _Announcer(event.Listener):
    """Numba tells of each function that it compiles, and not of those that it finds on disk."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("dcsae."):
            _announce_once()

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
