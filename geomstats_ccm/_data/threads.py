"""Sharing the cores between BLAS and passes over blocks."""

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any, TypeVar

import joblib
import scipy.linalg  # noqa: F401  # it loads a BLAS of its own, which the controller must see
from threadpoolctl import ThreadpoolController

# The interpreter lock, held between numpy's calls, leaves little to gain from more.
_MAX_THREADS = 8
_PIECE_ENTRIES = 2**16  # of the rows that a thread takes at a time
THREADED_ENTRIES = 2**14  # below which threads cost more than they give

# Finding the libraries takes longer than a small fit, so it is done once, on import.
_BLAS = ThreadpoolController().select(user_api="blas")
# BLAS's thread count belongs to the process, and overlapping limits would restore each other's. So
# one job at a time has the cores, and any other works in its own thread alone.
_CORES = threading.Lock()
_job = threading.local()

Result = TypeVar("Result")


def thread_count() -> int:
    """The number of threads for a pass: as many as BLAS may use, so that its limits apply."""
    if (count := getattr(_job, "n_threads", None)) is not None:
        return count
    counts = [each.num_threads for each in _BLAS.lib_controllers]
    if not counts:  # threadpoolctl does not know Apple's Accelerate
        limits = (
            os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
        )
        counts = [joblib.cpu_count(), *(int(each) or 1 for each in limits if each.isdigit())]
    return min(*counts, _MAX_THREADS)


def _start_worker() -> None:
    _BLAS.limit(limits=1)  # MKL and OpenMP keep a count for each thread


@contextmanager
def shared_cores() -> Iterator[ThreadPoolExecutor | None]:
    """Keep BLAS to one thread, and give the executor that has the cores instead, if there is one.

    The passes within such a context share their threads, since new ones cost a millisecond each.
    """
    count = thread_count()
    if count == 1 or not _CORES.acquire(blocking=False):
        yield getattr(_job, "executor", None)
        return
    try:
        with _BLAS.limit(limits=1), ThreadPoolExecutor(count, initializer=_start_worker) as pool:
            _job.n_threads, _job.executor = count, pool
            yield pool
    finally:
        _job.n_threads = _job.executor = None
        _CORES.release()


def in_threads(
    work: Callable[[Any], Any],
    items: Sequence[Any],
    collect: Callable[[Iterator[Any]], Result],
    is_worthwhile: bool = True,
) -> Result:
    """Collect the results of some work on each item, in the items' order."""
    if len(items) < 2 or not is_worthwhile:
        return collect(map(work, items))
    context = copy_context()  # it tells where warnings are collected
    with shared_cores() as pool:
        run = map if pool is None else pool.map
        return collect(run(lambda item: context.copy().run(work, item), items))


def pieces_of(rows: Any) -> list[slice]:
    """Slices of rows in memory, as many for each thread."""
    n_threads = thread_count() if rows.size > THREADED_ENTRIES else 1
    n_pieces = n_threads * math.ceil(rows.size / _PIECE_ENTRIES / n_threads)
    size = math.ceil(len(rows) / n_pieces)
    return [slice(start, start + size) for start in range(0, len(rows), size)]
