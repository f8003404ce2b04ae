"""Sharing the cores between BLAS and passes over blocks."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# The interpreter lock, held between numpy's calls, leaves little to gain from more.
_MAX_THREADS = 8


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


class _SerialBlas:
    """BLAS's thread count belongs to the process, so overlapping fits share one hold on it."""

    def __init__(self) -> None:
        self.lock, self.n_holders = threading.Lock(), 0
        self.counts: list[int] = []

    @contextmanager
    def __call__(self) -> Iterator[int]:
        """Keep BLAS to one thread, and give the number that it was allowed before."""
        with self.lock:
            if self.n_holders == 0:
                self.counts = [library.get_num_threads() for library in _libraries()]
                for library in _libraries():
                    library.set_num_threads(1)
            self.n_holders += 1
        try:
            yield min(self.counts, default=1)
        finally:
            with self.lock:
                self.n_holders -= 1
                if self.n_holders == 0:
                    for library, count in zip(_libraries(), self.counts, strict=True):
                        library.set_num_threads(count)


serial_blas = _SerialBlas()


def thread_count() -> int:
    """As many as BLAS may use, so that the usual limits on threads apply."""
    with serial_blas() as n_threads:
        return min(n_threads, _MAX_THREADS)


def for_each(
    work: Callable[[Any], Any], items: Sequence[Any], take: Callable[[Any], Any], n_threads: int
) -> None:
    """``take(work(item))`` in order, with ``work`` spread over threads."""
    if min(len(items), n_threads) < 2:
        for item in items:
            take(work(item))
        return
    with serial_blas():
        pool = ThreadPoolExecutor(n_threads)
        try:
            for result in pool.map(work, items):
                take(result)
        finally:
            pool.shutdown(cancel_futures=True)
