"""Our own threads, and keeping the linear algebra libraries to one."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from multiprocessing import parent_process
from threading import RLock, current_thread
from typing import Any, TypeVar

import numpy as np

Output = TypeVar("Output")
_MOST_THREADS, _WORKER = 4, "dcsae"
_THREADS_PAY_FROM = 300.0  # microseconds per call; below it they only fight for the interpreter
_BATCH = 2000.0  # microseconds; short batches share the work evenly, and let Ctrl-C through
_LIMITING, _holders = RLock(), list[Any]()


def cores() -> int:
    """How many threads are worth starting."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, _MOST_THREADS)


def threads_pay(cost: float) -> bool:
    """Tell whether calls of about `cost` microseconds in compiled code gain from threads."""
    return cost > _THREADS_PAY_FROM


def map_in_threads(
    function: Callable[[Any], Output], items: Any, cost: float, calls: int = 1
) -> list[Output]:
    """Call a function on each item, where no call depends on another. The order is kept.

    An item takes about as long as `calls` calls of compiled code, of `cost` microseconds each.
    """
    size, errors = max(int(_BATCH / (calls * cost)), 1), np.geterr()
    if not threads_pay(cost) or len(items) <= size or cores() == 1 or _is_worker():
        return [function(item) for item in items]

    def run(batch: Sequence[Any]) -> list[Output]:
        with np.errstate(**errors):  # each thread has its own
            return [function(item) for item in batch]

    batches = [items[first : first + size] for first in range(0, len(items), size)]
    with ThreadPoolExecutor(cores(), _WORKER) as pool:
        return [output for outputs in pool.map(run, batches) for output in outputs]


def _is_worker() -> bool:
    """Threads and processes that already share a task have no core to spare."""
    return current_thread().name.startswith(_WORKER) or parent_process() is not None


def one_ahead(items: Iterator[Output]) -> Iterator[Output]:
    """Make each item in another thread, while the caller works on the one before."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our matrices are small. On a busy machine, BLAS threads wait for one another a hundred times
    longer than they work, and their rounding depends on their number."""
    # The limit is the whole process's, and its holders need not leave in the order that they came.
    with _LIMITING:
        _holders.append(_holders[0] if _holders else _libraries().limit(limits=1))
    try:
        yield
    finally:
        with _LIMITING:
            limit = _holders.pop()
            if not _holders:
                limit.restore_original_limits()


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  # its own BLAS must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
