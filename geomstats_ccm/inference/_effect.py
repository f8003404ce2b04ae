"""The fitted points of a term's levels."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._estimator.sample import Logs
from .._geometry.matrices import Array
from .._spaces.descriptions import Description


class Picture(NamedTuple):
    """What a plot of an effect shows. All points are given by their logs at the study's mean."""

    description: Description  # of the space
    logs: Logs  # of the study's rows
    columns: list[str] | None  # the names of the data's columns
    vectors: Array  # (n_levels, dim)


@dataclass(frozen=True)
class Effect:
    """The result of ``LinearModel.effect``."""

    term: str
    levels: list[Any]
    points: Any
    _picture: Picture = field(repr=False)
