"""A cure that reads the data in another way is offered only if its function gives points."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.containers import (
    LAZY_TABLES,
    OnDisk,
    as_float,
    is_a,
    is_dask,
    loaded,
    looks_sparse,
    numeric,
    tolerance_for,
)
from .._geometry.matrices import Array, dense, is_sparse
from .._spaces.contract import Space
from .._spaces.descriptions import describe_named, make_space
from .advisor import Cure, advisor_of

_MOST_ENTRIES = 2**22  # of an object that is tried whole
_N_SLICES = 16  # that stand for a larger one


def conversion_of(data: Any) -> str:
    """The code after which numpy's idioms work on the data; empty if they do now."""
    if looks_sparse(data):
        return ""
    if is_a(data, "torch.Tensor"):
        return "X.detach().cpu().double().numpy()"
    if is_a(data, *LAZY_TABLES):
        return "X.to_dask_array().compute_chunk_sizes()"
    if is_a(data, "pyarrow.Table", "pyarrow.RecordBatch"):
        return "np.column_stack(X.columns).astype(float)"
    if getattr(getattr(data, "dtype", None), "names", None):
        return "np.array(X.tolist())"
    if isinstance(data, np.ndarray):  # in half precision, a cure's small margins round away
        return "np.asarray(X, dtype=float)" if data.dtype == np.float16 else ""
    if is_dask(data) or is_a(data, "pandas.DataFrame", "pandas.Series"):
        return ""
    return "np.asarray(X)" if isinstance(data, list | tuple) else "np.asarray(X, dtype=float)"


def code_note(conversion: str) -> str:
    """The sentence that asks for a conversion before code is run, if one is needed."""
    return f"For such code, first convert it: X = {conversion}." if conversion else ""


@dataclass(frozen=True)
class Trial:
    """A user's object, and what it should become."""

    data: Any
    space: Space | None  # None, if a name has found no space for this shape
    space_name: str | None  # if the user gave one, since its size then follows the data
    tol: float
    may_resize: bool = True  # whether a space of the same kind and another size will do

    def working(self, cures: Iterable[Cure], only_first: bool = False) -> str:
        """The texts of the cures that work or have no function, or of the first of these."""
        texts, conversion = [], ""
        for cure in cures:
            if cure.apply is None:
                texts.append(cure.text)
            elif found := self._outcome(cure):
                space, conversion = found[0], found[1] or conversion
                is_other = self.space_name is None and space is not self.space
                texts.append(
                    f"{cure.text} The space is then {space.name}." if is_other else cure.text
                )
            if texts and only_first:
                break
        return " ".join([*texts, code_note(conversion)]).strip()

    def _outcome(self, cure: Cure) -> tuple[Space, str] | None:
        """The space of the cure's result and the conversion that it needs, if it works."""
        assert cure.apply is not None
        for sample, conversion in self._samples():
            # The function may fail in any way, and that only shows that it is no cure.
            with suppress(Exception), np.errstate(all="ignore"):
                return self._space_of(cure.apply(sample)), conversion
        return None

    def _samples(self) -> Iterator[tuple[Any, str]]:
        """What cures are tried on, each with the code that makes the user's object like it.

        That is the object and then its array, or for a large one some slices along each axis.
        """
        rows = numeric(self.data, "X", sparse_allowed=True, complex_allowed=True)
        size, conversion = math.prod(rows.shape), conversion_of(self.data)
        if size <= _MOST_ENTRIES:
            yield self.data, ""
            fallback = "X.toarray()" if looks_sparse(self.data) else "np.asarray(X, dtype=float)"
            yield dense_floats(rows), conversion or fallback
            return
        array = rows.array if isinstance(rows, OnDisk) else rows.matrix if is_sparse(rows) else rows
        for axis, length in enumerate(rows.shape):
            if size // length * _N_SLICES <= _MOST_ENTRIES:
                slices = array[(slice(None),) * axis + (slice(_N_SLICES),)]
                yield (slices if is_sparse(rows) else dense_floats(slices)), conversion

    def _space_of(self, result: Any) -> Space:
        """The space whose points most rows of a result are. Any other result raises an error."""
        points, space = dense_floats(result), self.space
        if self.space_name is not None:
            space = make_space(
                describe_named(self.space_name, points.shape, np.iscomplexobj(points))
            )
        elif space is not None and points.shape[1:] != space.shape and self.may_resize:
            space = advisor_of(space.check).resized(points.shape[1:])
        if space is None or points.shape[1:] != space.shape or space.rank < 1:
            raise ValueError("The result has the wrong shape.")
        if space.check.invalid_rows(points, tolerance_for(self.data, self.tol))[0].mean() > 0.5:
            raise ValueError("The result is off the manifold.")
        return space


def dense_floats(data: Any) -> Array:
    """Data in any container as a dense array in double precision."""
    if not (is_sparse(data) or isinstance(data, OnDisk)):
        data = numeric(data, "X", sparse_allowed=True, complex_allowed=True)
    return as_float(dense(loaded(data)))
