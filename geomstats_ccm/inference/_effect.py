"""The fitted points of a term's levels."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._data.containers import to_backend
from .._estimator.sample import Logs
from .._geometry.matrices import Array
from .._spaces.descriptions import Description
from ._study import Study


class Picture(NamedTuple):
    """What a plot of an effect shows. All points are given by their logs at the study's mean."""

    description: Description  # of the space
    logs: Logs  # of the study's rows
    columns: list[str] | None  # the names of the data's columns
    titles: list[str]  # of the levels
    vectors: Array  # (n_levels, dim)
    cells: Array  # (n,): each row's combination of the term's groupings
    cell_titles: list[str]  # which are none if it has no grouping
    covariates: list[tuple[str, Array]]  # the term's, each with its name and the rows' values
    paths: Callable[[int], Array]  # ``vectors`` with so many values of each covariate, not 2


@dataclass(frozen=True)
class Effect:
    """The result of ``LinearModel.effect``."""

    term: str
    levels: list[Any]
    points: Any
    _picture: Picture = field(repr=False)


def effect_of(study: Study, term: str) -> Effect:
    design, (levels, rows) = study.design, study.settings(term)
    fit, groupings = study.fit(design.up_to(term)), design.groupings(term)
    cell_levels = [each if len(groupings) > 1 else (each,) for each in design.levels(term)]
    picture = Picture(
        study.description,
        study.logs,
        study.columns,
        titles=list(map(_title, levels)),
        vectors=fit.logs(rows),
        cells=design.cells(groupings),
        cell_titles=list(map(_title, cell_levels)) if groupings else [],
        covariates=[design.measure(name) for name in design.terms[term] if name not in groupings],
        paths=lambda n_steps: fit.logs(design.settings(term, n_steps)[1]),
    )
    points = to_backend(study.logs.points_at(picture.vectors))
    return Effect(term, [each[0] if len(each) == 1 else each for each in levels], points, picture)


def _title(level: tuple[Any, ...]) -> str:
    return ", ".join(map(str, level))
