"""Sharing the cores between BLAS and passes over blocks."""

import math
import os
import re
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# The interpreter lock, held between numpy's calls, leaves little to gain from more.
_MAX_THREADS = 8
_PIECE_ENTRIES = 2**16  # of the rows that a thread takes at a time
_LEAST_THREADED = 2**14  # entries, below which threads cost more than they give
_kept = threading.local()


class _BlasController(ThreadpoolController):
    """A controller that looks at BLAS libraries alone.

    Its base class resolves the path of each of the process's hundreds of libraries, which takes
    longer than a small fit. If it renames the method below, only that time is lost.
    """

    def _make_controller_from_path(self, filepath: str) -> None:
        if re.search("blas|lapack|blis|mkl", os.path.basename(filepath).lower()):
            super()._make_controller_from_path(filepath)


@cache
def _libraries() -> tuple[list[Any], list[Any]]:
    """The BLAS libraries whose thread count belongs to the process, and to each thread."""
    shared: list[Any] = []
    own: list[Any] = []
    for library in _BlasController().select(user_api="blas").lib_controllers:
        openmp = getattr(library, "threading_layer", "") == "openmp"
        per_thread = library.internal_api == "mkl" or (
            openmp and library.internal_api == "openblas"
        )
        (own if per_thread else shared).append(library)
    return shared, own


@cache
def _shared_setter(library: Any) -> Callable[[int], Any]:
    """The function that sets a library's count for the process, from any thread.

    threadpoolctl's own setter makes the calling thread the owner of OpenBLAS's count, and
    ignores all other threads from then on. So OpenBLAS is called directly.
    """
    for name in getattr(library, "check_symbols", ()) if library.internal_api == "openblas" else ():
        if setter := getattr(library.dynlib, name.replace("_get_", "_set_"), None):
            return setter
    return library.set_num_threads


def _n_cores() -> int:
    """The process's cores or the user's limit, for where no BLAS tells, as with Accelerate."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    limits = (os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"))
    counts += [int(limit) for limit in limits if limit.isdigit()]
    return min((count for count in counts if count), default=1)


class _SerialBlas:
    """A context that keeps BLAS to one thread.

    Overlapping fits share one hold on the process's counts, and each holds its thread's own.
    """

    def __init__(self) -> None:
        self.lock, self.n_holders, self.local = threading.Lock(), 0, threading.local()
        self.counts: list[int] = []

    @contextmanager
    def __call__(self) -> Iterator[int]:
        """Keep BLAS to one thread, and give the number that it was allowed before."""
        if getattr(self.local, "allowed", 0):
            yield self.local.allowed
            return
        shared, own = _libraries()
        own_counts = [library.get_num_threads() for library in own]
        # MKL returns the thread's earlier setting, which is 0 if it followed the process's.
        earlier = [library.set_num_threads(1) for library in own]
        with self.lock:
            if self.n_holders == 0:
                self.counts = [library.get_num_threads() for library in shared]
                for library in shared:
                    _shared_setter(library)(1)
            self.n_holders += 1
        try:
            self.local.allowed = min(self.counts + own_counts or [_n_cores()])
            yield self.local.allowed
        finally:
            self.local.allowed = 0
            for library, count, setting in zip(own, own_counts, earlier, strict=True):
                library.set_num_threads(setting if library.internal_api == "mkl" else count)
            with self.lock:
                self.n_holders -= 1
                for library, count in zip(shared, self.counts, strict=True):
                    # A limit that the user has set meanwhile stays.
                    if self.n_holders == 0 and library.get_num_threads() == 1:
                        _shared_setter(library)(count)


serial_blas = _SerialBlas()


def thread_count() -> int:
    """The number of threads for a pass: as many as BLAS may use, so that its limits apply."""
    with serial_blas() as n_threads:
        return min(n_threads, _MAX_THREADS)


def _limit_this_thread() -> None:
    for library in _libraries()[1]:
        library.set_num_threads(1)


@contextmanager
def kept_threads() -> Iterator[dict[int, ThreadPoolExecutor]]:
    """A context in which passes share their threads, since new ones cost a millisecond each.

    It gives the pools by their sizes. The outermost block of a thread ends them.
    """
    if (pools := getattr(_kept, "pools", None)) is not None:
        yield pools
        return
    try:
        pools = _kept.pools = {}
        yield pools
    finally:
        _kept.pools = None
        for pool in (pools or {}).values():
            pool.shutdown()


def for_each(
    work: Callable[[Any], Any], items: Sequence[Any], take: Callable[[Any], Any], n_threads: int
) -> None:
    """Run ``take(work(item))`` in order, with ``work`` spread over this thread and others.

    This one works too: while it only waits, short passes often leave the others on one core.
    """
    if (n_threads := min(len(items), n_threads)) < 2:
        for item in items:
            take(work(item))
        return
    waiting, lock = deque(enumerate(items)), threading.Lock()
    results: dict[int, Any] = {}
    errors: dict[int, Exception] = {}
    n_taken = 0

    def serve() -> None:
        nonlocal n_taken
        while True:
            with lock:
                while n_taken in results:
                    take(results.pop(n_taken))
                    n_taken += 1
                if errors or not waiting:
                    return
                index, item = waiting.popleft()
            try:
                results[index] = work(item)
            except Exception as error:
                errors[index] = error

    with serial_blas(), kept_threads() as pools:
        if n_threads not in pools:
            pools[n_threads] = ThreadPoolExecutor(n_threads - 1, initializer=_limit_this_thread)
        others = []
        try:
            for _ in range(n_threads - 1):  # the context tells where warnings are collected
                others.append(pools[n_threads].submit(copy_context().run, serve))
            serve()
        finally:  # after an interrupt the others end with the item in hand
            with lock:
                waiting.clear()
            wait(others)
        for other in others:
            other.result()
    if errors:
        raise errors[min(errors)]


def pieces_of(rows: Any) -> list[slice]:
    """Slices of rows in memory, as many for each thread."""
    n_threads = thread_count() if rows.size > _LEAST_THREADED else 1
    n_pieces = n_threads * math.ceil(rows.size / _PIECE_ENTRIES / n_threads)
    size = math.ceil(len(rows) / n_pieces)
    return [slice(start, start + size) for start in range(0, len(rows), size)]


def map_pieces(work: Callable[[Any], Any], pieces: Sequence[Any]) -> list[Any]:
    """The results of a function on pieces of a job, which threads share."""
    results: list[Any] = []
    for_each(work, pieces, results.append, thread_count() if len(pieces) > 1 else 1)
    return results
