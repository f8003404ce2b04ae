"""Advice is offered only after its code has worked on the user's own object.

Advice is sentences, with each line of code in backticks. The lines of one sentence run in order,
and the last gives the new ``X``. A sentence whose code does not give points is left out.
"""

import copy
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import sklearn.preprocessing
from geomstats.geometry.pre_shape import PreShapeSpace
from scipy.spatial.transform import Rotation

from .._geometry.matrices import Array
from .._reporting import sentences_of
from .._spaces.contract import Space
from .._spaces.descriptions import describe_named, make_space
from .containers import conversion_of, numeric, tolerance_for
from .sources import as_float, source_of

_CODE = re.compile(r"`([^`]*)`")
_NAMES = {"np": np, "scipy": scipy, "sklearn": sklearn, "Rotation": Rotation}
_NAMES["PreShapeSpace"] = PreShapeSpace
_MOST_ENTRIES = 2**22  # of an object that is tried whole
_N_SLICES = 16  # that stand for a larger one


@dataclass(frozen=True)
class Trial:
    """A user's object, and what it should become."""

    data: Any
    space: Space | None  # None, if a name has found no space for this shape
    space_name: str | None  # if the user gave one, since its size then follows the data
    tol: float
    rows: Array | None = None  # the rows that must be in a sample; by default the first
    is_single: bool = False  # whether the object is one point
    may_resize: bool = True  # whether a space of the same kind and another size will do

    def tested(self, advice: str, only_first: bool = False) -> str:
        """The sentences that have no code, and those whose code works, or the first of these.

        If the object must be converted before that code runs, a last sentence says how.
        """
        sentences = sentences_of(advice)
        with_code = [each for each in sentences if _CODE.search(each)]
        step = ""
        working: dict[str, str] = {}
        for candidate in self._first_steps() if with_code else ():
            found = self._working(with_code, candidate, only_first)
            if len(found) > len(working):
                step, working = candidate, found
            if len(working) == (1 if only_first else len(with_code)):
                break
        kept = []
        for each in sentences:
            if each in working or each not in with_code:
                kept.append(each.replace("`", "") + working.get(each, ""))
        if step:
            kept.append(f"For such code, first convert it: X = {step}.")
        return " ".join(kept)

    def _first_steps(self) -> list[str]:
        """The conversions that code may need before it, from none to the most thorough."""
        if self.is_single:
            return ["np.asarray(X)[None]"]
        steps = ["", conversion_of(self.data), "np.asarray(X)", "np.asarray(X, dtype=float)"]
        return list(dict.fromkeys(steps))

    def _working(self, sentences: list[str], step: str, only_first: bool) -> dict[str, str]:
        """The sentences whose code works after a first step, each with what is to be added."""
        found = {}
        for sentence in sentences:
            for sample in self._samples():
                if not step and type(sample) is not type(self.data):  # a slice of a file, say
                    continue
                # The code may fail in any way, and that only shows that it is no cure.
                with suppress(Exception), np.errstate(all="ignore"):
                    space = self._space_of(self._result(_CODE.findall(sentence), step, sample))
                    is_other = self.space_name is None and space is not self.space
                    found[sentence] = f" The space is then {space.name}." if is_other else ""
                    break
            if found and only_first:
                break
        return found

    def _samples(self) -> Iterator[Any]:
        """The object, or if that is large some slices along each axis, in the same container."""
        shape = _shape_of(self.data)
        if math.prod(shape) <= _MOST_ENTRIES:
            yield self.data
            return
        for axis, length in enumerate(shape):
            given = self.rows if axis == 0 else None
            with suppress(Exception):  # not every container can be sliced along every axis
                yield _taken(
                    self.data, np.arange(min(length, _N_SLICES)) if given is None else given, axis
                )

    def _result(self, lines: list[str], step: str, sample: Any) -> Any:
        names = _NAMES | {"X": sample, "space": getattr(self.space, "manifold", None)}
        if step:
            names["X"] = eval(step, names)
        if "/=" in lines[-1]:  # this changes X in place
            names["X"], lines = copy.deepcopy(names["X"]), [*lines, "X"]
        exec("\n".join(lines[:-1]), names)
        return eval(lines[-1], names)

    def _space_of(self, result: Any) -> Space:
        """The space whose points most rows of a result are. Any other result raises an error."""
        rows = numeric(result, "X", sparse_allowed=True, complex_allowed=True)
        space = self.space
        if self.space_name is not None:
            space = make_space(describe_named(self.space_name, rows.shape, rows.dtype.kind == "c"))
        elif space is not None and rows.shape[1:] != space.shape and self.may_resize:
            space = space.check.resized(rows.shape[1:])
        if space is None or rows.shape[1:] != space.shape or space.rank < 1:
            raise ValueError("The result has the wrong shape.")
        points = as_float(source_of(rows).load()[0])
        bad = space.check.invalid_rows(points, tolerance_for(result, self.tol))[0]
        # Rows with another fault may remain, but not the one that the advice is about.
        if bad.mean() > 0.5 or (self.rows is not None and self._stays_faulty(bad)):
            raise ValueError("The result is off the manifold.")
        return space

    def _stays_faulty(self, bad: Array) -> bool:
        assert self.rows is not None
        if len(bad) == _shape_of(self.data)[0]:
            return bool(bad[self.rows[0]])
        return len(bad) == len(self.rows) and bool(bad[0])


def _shape_of(data: Any) -> tuple[int, ...]:
    shape = data.shape if hasattr(data, "shape") else np.shape(data)
    lengths = (each.compute() if hasattr(each, "compute") else each for each in shape)  # Dask's
    return tuple(_MOST_ENTRIES if np.isnan(each) else int(each) for each in lengths)


def _taken(data: Any, places: Array, axis: int) -> Any:
    if isinstance(data, list | tuple) and axis == 0:
        return type(data)(data[each] for each in places)
    if hasattr(type(data), "iloc") or (hasattr(type(data), "column_names") and axis == 0):
        return data.take(places, axis) if axis else data.take(places)
    return data[(slice(None),) * axis + (places,)]
