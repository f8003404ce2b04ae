"""A Dask array as a source: each task treats its chunk as an array in memory."""

from typing import Any

import dask
import dask.array as da
import numpy as np

from .._geometry.matrices import Array, is_sparse
from .containers import looks_sparse, sparse_rows
from .sources import ArraySource, Mapping, SourceKernel, add

_FAN_IN = 8
_REPEATABLE = 1e-4  # relative: sums of float32 in another order stay within this


def _chunk(rows: Any) -> Any:
    return sparse_rows(rows) if looks_sparse(rows) else np.asarray(rows)


def _fingerprint(rows: Any, weights: Array | None) -> Array:
    """A sum that other values would change, and the size of its terms."""
    flat = rows if is_sparse(rows) else rows.reshape(len(rows), -1)
    with np.errstate(all="ignore"):
        terms = flat @ np.cos(np.arange(flat.shape[1]), dtype=np.float32)
        terms = np.asarray(terms.real, float) * (1 if weights is None else weights)
        return np.array([terms.sum(), np.abs(terms).sum() / np.sqrt(len(terms))])


def _sum_chunk(
    chunk: Any, weights: Array | None, start: int, kernel: SourceKernel
) -> tuple[Any, ...]:
    rows = _chunk(chunk)
    return [_fingerprint(rows, weights)], *ArraySource(rows, weights, start).sum(kernel)


def _sent_once(parts: list[Array]) -> list[Any]:
    """The arrays as results of tasks, which stay on a cluster's workers.

    Unlike scattered data, they survive the loss of a worker.
    """
    return list(dask.persist(*(dask.delayed(np.asarray)(part) for part in parts)))


class DaskSource:
    """The rows of a Dask array. Tasks keep no state, so a lost worker's can be run again."""

    spare_bytes = 0

    def __init__(self, rows: Any, weights: Any = None) -> None:
        self.rows, self.weights, self.n_rows = rows, weights, rows.shape[0]
        self.bounds = [0, *np.cumsum(rows.chunks[0]).tolist()]
        self.sparse = looks_sparse(rows)
        self.first: Array | None = None  # the chunks' fingerprints on the first pass
        self.sent: list[Any] | None = None

    def _weight_chunks(self) -> list[Any]:
        if self.weights is None:
            return [None] * self.rows.numblocks[0]
        if isinstance(self.weights, da.Array):
            return list(self.weights.rechunk((self.rows.chunks[0],)).to_delayed())
        if self.sent is None:
            self.sent = _sent_once(np.split(self.weights, self.bounds[1:-1]))
        return self.sent

    def sum(self, kernel: SourceKernel) -> tuple[Any, ...]:
        shared = dask.delayed(kernel, pure=False, traverse=False)
        chunks = zip(self.rows.to_delayed().ravel(), self._weight_chunks(), strict=True)
        parts = [
            dask.delayed(_sum_chunk)(rows, weights, start, shared)
            for (rows, weights), start, stop in zip(
                chunks, self.bounds, self.bounds[1:], strict=False
            )
            if stop > start
        ]
        while len(parts) > 1:
            groups = (parts[i : i + _FAN_IN] for i in range(0, len(parts), _FAN_IN))
            parts = [dask.delayed(add)(*group) for group in groups]
        fingerprints, *totals = parts[0].compute()
        now = np.array(fingerprints)
        self.first = now if self.first is None else self.first
        if (np.abs(now - self.first)[:, 0] > _REPEATABLE * self.first[:, 1]).any():
            raise ValueError(
                "The Dask array, or its weights, gave other values on a second pass: its graph is "
                "not deterministic. Seed it, or fix its values with X.persist()."
            )
        return tuple(totals)

    def map(self, mapping: Mapping, shape: tuple[int, ...], dtype: Any = float) -> Any:
        def work(rows: Array, start: Array) -> Array:
            return ArraySource(_chunk(rows), offset=int(start[0])).map(mapping, shape, dtype)

        inner, outer = "jklmn"[: self.rows.ndim - 1], "pqrst"[: len(shape)]
        return da.blockwise(
            work,
            f"i{outer}",
            self.rows,
            f"i{inner}",
            da.from_array(np.array(self.bounds[:-1]), chunks=1),
            "i",
            new_axes=dict(zip(outer, shape, strict=True)),
            adjust_chunks={"i": self.rows.chunks[0]},
            align_arrays=False,
            concatenate=True,
            meta=np.empty((0,) * (1 + len(shape)), dtype),
        )
