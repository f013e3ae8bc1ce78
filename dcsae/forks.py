"""Sharing pure Python work among the cores. A forked copy needs no imports and no pickled data."""

import multiprocessing
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import suppress
from typing import Any

from dcsae.threads import Output, cores

_inherited: list[Any] = []  # in a copy: the function, and the items


def map_in_forks(function: Callable[[Any], Output], items: Sequence[Any]) -> list[Output]:
    """Call a function on each item, in copies of this process where that is safe, or else here.

    Forking is unsafe outside Linux, and beside another Python thread, as in a notebook.
    """
    is_alone = threading.active_count() == 1 and multiprocessing.parent_process() is None
    if sys.platform == "linux" and is_alone and cores() > 1 and len(items) > 1:
        context, work = multiprocessing.get_context("fork"), ([function, items],)
        # A sandbox may allow no processes, and the system may end one for want of memory.
        with suppress(OSError, BrokenExecutor):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".* is multi-threaded")  # BLAS's, which are idle
                with ProcessPoolExecutor(cores(), context, _inherit, work) as pool:
                    found = list(pool.map(_call, range(len(items))))
            for warning in (warning for _, own in found for warning in own):
                warnings.warn_explicit(*warning)
            return [output for output, _ in found]
    return [function(item) for item in items]


def _inherit(work: list[Any]) -> None:
    _inherited[:] = work


def _call(number: int) -> Any:
    function, items = _inherited
    with warnings.catch_warnings(record=True) as caught:
        output = function(items[number])
    return output, [
        (str(each.message), each.category, each.filename, each.lineno) for each in caught
    ]
