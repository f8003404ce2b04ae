"""Fit a file over twice the size of two local Dask workers' memory, with and without losing one."""

import argparse
import os
import signal
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import psutil
from distributed import Client, LocalCluster
from distributed.diagnostics.plugin import SchedulerPlugin
from geomstats.geometry.hyperboloid import Hyperboloid

from geomstats_ccm import ConstantCurvaturePGA, LinearizedPGA
from geomstats_ccm.datasets import make_wrapped_normal

from .common import announce, duration, table
from .suite import at_hand

DIM = 50  # of the hyperbolic space
N_AXES = 5
CHUNK_ROWS = 100_000  # about 40 MB
WORKER_BYTES = 10**9  # the limit of each worker


class PassCounter(SchedulerPlugin):
    """Counts finished reads of chunks, on the scheduler and so apart from the package."""

    n_reads = 0

    def transition(self, key: Any, start: str, finish: str, *args: Any, **kwargs: Any) -> None:
        self.n_reads += "read_chunk" in str(key) and (start, finish) == ("processing", "memory")


def read_chunk(path: Path, index: int) -> Any:
    count = CHUNK_ROWS * (DIM + 1)
    return np.fromfile(path, count=count, offset=8 * count * index).reshape(CHUNK_ROWS, -1)


def _fit(estimator: Any, path: Path, n_chunks: int, kill_after: float | None) -> list[Any]:
    """Seconds, passes and the largest resident size of a worker."""
    chunks = [
        da.from_delayed(dask.delayed(read_chunk)(path, i), (CHUNK_ROWS, DIM + 1), float)
        for i in range(n_chunks)
    ]
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=WORKER_BYTES,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as cluster,
        Client(cluster) as client,
    ):
        cluster.scheduler.add_plugin(counter := PassCounter())
        pids = client.run(os.getpid)
        done, peaks, start = threading.Event(), [0], time.perf_counter()

        def watch() -> None:
            doomed = [next(iter(pids.values()))] if kill_after else []
            while not done.wait(0.02):
                if kill_after and doomed and time.perf_counter() - start > kill_after:
                    os.kill(doomed.pop(), signal.SIGKILL)
                for nanny in cluster.workers.values():
                    try:
                        peaks.append(psutil.Process(nanny.pid or -1).memory_info().rss)
                    except (psutil.Error, ValueError):
                        continue  # the worker is being replaced

        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            estimator.fit(da.concatenate(chunks))
        finally:
            done.set()
            watcher.join()
        seconds = time.perf_counter() - start
        if kill_after and set(client.run(os.getpid).values()) == set(pids.values()):
            raise RuntimeError("No worker was lost.")
        return [seconds, counter.n_reads / n_chunks, max(peaks)]


def passes_on_words() -> list[list[Any]]:
    rows = []
    for name, space, X, k in at_hand([("words", 10)], None):
        reads: list[int] = []

        def counted(chunk: Any, reads: list[int] = reads) -> Any:
            reads.append(1)
            return chunk

        lazy = da.from_array(X, (8000, -1)).map_blocks(counted, meta=X[:0])
        ConstantCurvaturePGA(space, k).fit(lazy)
        rows.append([f"`{name}`", k, len(reads) // lazy.numblocks[0]])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chunks", type=int, default=100, help=f"of {CHUNK_ROWS:,} rows each")
    n_chunks = parser.parse_args().chunks
    announce()
    table("passes on real data", ["data", "axes", "passes"], passes_on_words())
    space, rows = Hyperboloid(DIM), []
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(DIM, DIM)))[0]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "points.f8")
        with path.open("wb") as file:
            for i in range(n_chunks):
                X = make_wrapped_normal(space, CHUNK_ROWS, variance=4, rotate=False, random_state=i)
                np.column_stack([X[:, 0], X[:, 1:] @ turn]).tofile(file)
        mapped = np.memmap(path, float, "r").reshape(-1, DIM + 1)
        print(f"{len(mapped):,} points, {mapped.nbytes / 1e9:.2f} GB; 2 workers of 1 GB")
        for kind in (ConstantCurvaturePGA, LinearizedPGA):
            name, start = f"`{kind.__name__}`", time.perf_counter()
            expected = kind(space, N_AXES).fit(mapped).projection_errors_
            seconds = time.perf_counter() - start
            rows.append([name, "memory map", duration(seconds), "", "", "", ""])
            for lose in (False, True) if kind is ConstantCurvaturePGA else (False,):
                pga = kind(space, N_AXES)
                seconds, passes, peak = _fit(pga, path, n_chunks, seconds / 2 if lose else None)
                gap = np.abs(pga.projection_errors_ / expected - 1).max()
                source = "Dask, a worker killed halfway" if lose else "Dask"
                times = [duration(seconds), f"{passes:.3g}", duration(seconds / passes)]
                rows.append([name, source, *times, f"{peak / 1e6:.0f} MB", f"{gap:.0e}"])
    header = ["estimator", "source", "fit", "passes", "per pass", "peak per worker"]
    table("larger than memory", [*header, "errors against the memory map's"], rows)


if __name__ == "__main__":
    main()
