"""Error, distortion, neighbours kept and time of every method, with two axes, on real data."""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from geomstats.geometry.hypersphere import Hypersphere

from geomstats_ccm import (
    ConstantCurvaturePGA,
    HorosphericalPCA,
    LinearizedPGA,
    PrincipalNestedSpheres,
)
from geomstats_ccm.metrics import distortion, neighbor_recall

from .common import announce, duration, median_times, table
from .suite import at_hand

TREES = ["smalltree_10", "phylo-tree_10", "bio-diseasome_10", "ca-CSphd_10", "wordnet_mammals_10"]
SETS = [*TREES, "digits", "ravel", "words"]
_ROWS = 4000  # of a larger set, evenly spaced


def _methods(space: Any) -> list[tuple[str, Any, list[str]]]:
    """A name, the estimator and the kinds of its map."""
    if isinstance(space, Hypersphere):
        peer = "nested spheres", PrincipalNestedSpheres(space, 2, spheres="small"), ["closest"]
    else:
        peer = "horospheres", HorosphericalPCA(space, 2), ["closest"]
    return [
        ("linearized", LinearizedPGA(space, 2), ["tangent"]),
        ("exact", ConstantCurvaturePGA(space, 2), ["closest", "radial"]),
        ("free center", ConstantCurvaturePGA(space, 2, center="free"), ["radial"]),
        peer,
    ]


def _marked(values: list[float], best: Any, form: str) -> list[str]:
    cells = [format(value, form) for value in values]
    return [f"**{cell}**" if cell == format(best(values), form) else cell for cell in cells]


def measurements(folder: Path | None, rounds: int) -> Iterator[list[Any]]:
    for name, space, X, _ in at_hand([(name, None) for name in SETS], folder):
        X, methods = X[:: -(-len(X) // _ROWS)], _methods(space)
        times = median_times({label: partial(e.fit, X) for label, e, _ in methods}, rounds)
        maps = [(label, e, kind) for label, e, kinds in methods for kind in kinds]
        columns = [
            [f"`{name}`", *[""] * (len(maps) - 1)],
            [label if e is methods[-1][1] else f"{label}, {kind}" for label, e, kind in maps],
            _marked([e.projection_error(X) for _, e, _ in maps], min, "#.4g"),
            _marked([distortion(e, X, kind=kind) for _, e, kind in maps], min, ".3f"),
            _marked([neighbor_recall(e, X, kind=kind) for _, e, kind in maps], max, ".3f"),
            [duration(times[label]) for label, _, _ in maps],
        ]
        yield from map(list, zip(*columns, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with the embeddings and the taxa")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    announce()
    header = ["data", "method, map", "error", "distortion", "neighbours kept", "`fit`"]
    table("two axes", header, measurements(arguments.data, arguments.rounds))


if __name__ == "__main__":
    main()
