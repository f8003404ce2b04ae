"""How often ``linear_model`` finds a false effect where the curvature counts, by both methods."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from geomstats_ccm.inference import linear_model

from . import data
from .common import announce, table
from .rates import LEVEL, N_RESAMPLES, per_cent

Random = np.random.Generator


class Study(NamedTuple):
    """Points on which the term ``g`` has no effect."""

    space: str
    X: Any
    data: dict[str, Any]
    formula: str
    moved: tuple[Any, ...] = ()  # the parts whose mean a wider spread does change


def translated(sign: int, vectors: Any, steps: Any) -> Any:
    """The exp of vectors at the pole, translated by a step along the first axis."""
    cos, sin = (np.cos, np.sin) if sign > 0 else (np.cosh, np.sinh)
    lengths = np.linalg.norm(vectors, axis=1)
    c, u = cos(lengths), vectors * (sin(lengths) / lengths)[:, None]
    first = c * cos(steps) - sign * u[:, 0] * sin(steps)
    return np.column_stack([first, c * sin(steps) + u[:, 0] * cos(steps), u[:, 1:]])


# Two sites of 60 rows. The group is half of the first site, and has twice the noise.
_SITE, _GROUP = np.arange(120) >= 60, np.arange(120) < 30
_SITES = {"site": _SITE, "g": _GROUP}


def two_sites(sign: int, dim: int, distance: float, noise: float, random: Random) -> Study:
    vectors = noise * (1 + _GROUP[:, None]) * random.normal(size=(120, dim))
    X = translated(sign, vectors, distance * (_SITE - 0.5))
    return Study("sphere" if sign > 0 else "hyperboloid", X, _SITES, "site + g", ("x0", "x1"))


def with_subjects(random: Random) -> Study:
    """The sites on S⁵⁰, with subjects of two to four rows who share half of their variance."""
    subject = np.repeat(range(60), random.integers(2, 5, 60))
    site, group = subject >= 30, subject < 15
    noise = random.normal(size=(60, 50))[subject] + random.normal(size=(len(subject), 50))
    X = translated(1, 0.09 / 2**0.5 * (1 + group[:, None]) * noise, site - 0.5)
    return Study(
        "sphere", X, {"site": site, "g": group, "subject": subject}, "site + g", ("x0", "x1")
    )


def two_spheres(random: Random) -> Study:
    """A product of two copies of S⁵⁰, in only one of which the group spreads more."""
    tight = translated(1, 0.05 * random.normal(size=(120, 50)), _SITE - 0.5)
    X = np.stack([two_sites(1, 50, 1, 0.09, random).X, tight], axis=1)
    return Study("sphere", X, _SITES, "site + g")


def wide_angles(random: Random) -> Study:
    """Ten angles, in which the group reaches the far side of the circle."""
    noise = 0.9 * (1 + _GROUP[:, None]) * random.normal(size=(120, 10))
    return Study("torus", (noise + _SITE[:, None]) % (2 * np.pi), _SITES, "site + g")


def wide_rotations(random: Random) -> Study:
    """Rotations, of which some in the group are half a turn from their mean."""
    noise = Rotation.from_rotvec(0.6 * (1 + _GROUP[:, None]) * random.normal(size=(120, 3)))
    X = Rotation.from_rotvec(np.outer(_SITE, [0, 0, 1])) * noise
    return Study("rotations", X.as_matrix(), _SITES, "site + g")


def nearly_uniform(random: Random) -> Study:
    """Ten rows that nearly fill S², about the same mean as 200 tight ones."""
    group = np.arange(210) < 10
    X = translated(1, np.where(group, 1.2, 0.2)[:, None] * random.normal(size=(210, 2)), 0 * group)
    return Study("sphere", X, {"g": group}, "g", ("x0",))


def opposite(space: str, seed: int) -> bool:
    """Whether ten rows are found that lie half a turn from 200 others."""
    random, group = np.random.default_rng(seed), np.arange(210) < 10
    noise = 0.2 * random.normal(size=(210, 3))
    X = {
        "sphere": lambda: translated(1, noise[:, :2], np.pi * group),
        "torus": lambda: noise + np.outer(group, [np.pi, 0, 0]),
        "rotations": lambda: (
            Rotation.from_rotvec(np.outer(group, [np.pi, 0, 0])) * Rotation.from_rotvec(noise)
        ).as_matrix(),
    }[space]()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model = linear_model(
            space, X, "g", {"g": group}, n_resamples=N_RESAMPLES, random_state=seed
        )
    return model.anova()["p_value"]["g"] <= LEVEL


def two_sites_of_matrices(distance: float, noise: float, random: Random) -> Study:
    steps = noise * (1 + _GROUP[:, None, None]) * random.normal(size=(120, 4, 4))
    roots = np.exp(np.outer(_SITE - 0.5, [1, 1, -1, -1]) * distance / 4)
    X = roots[:, :, None] * expm((steps + steps.mT) / 2) * roots[:, None]
    return Study("spd", X, _SITES, "site + g", tuple((k, k) for k in range(4)))


def strong_effects(formula: str, random: Random) -> Study:
    """Two strong translations, one after the other, and a group that goes with ``a:b``."""
    a, b = np.arange(120) % 2 == 0, np.arange(120) % 4 < 2
    points = translated(-1, 0.3 * random.normal(size=(120, 3)), 2.0 * a)
    turned = points[:, [0, 2, 1, 3]]
    X = translated(-1, _logs(turned), 2 * (b - 0.5))
    group = (a == b) ^ (random.random(120) < 0.2)
    return Study("hyperboloid", X, {"a": a, "b": b, "g": group}, formula)


def _logs(points: Any) -> Any:
    lengths = np.linalg.norm(points[:, 1:], axis=1, keepdims=True)
    return points[:, 1:] * np.arcsinh(lengths) / lengths


def random_group(space: str, X: Any, labels: Any, random: Random) -> Study:
    """200 real rows with their classes, of which a random fifth are the group."""
    rows = random.choice(len(X), 200, replace=False)
    columns = {"label": labels[rows], "g": np.arange(200) < 40}
    return Study(space, X[rows], columns, "C(label) + g")


Design = Callable[[Random], Study]
DESIGNS: dict[str, Design] = {
    "H¹⁰, sites 2 apart, noise 0.3": partial(two_sites, -1, 10, 2, 0.3),
    "H², 4 apart, 0.7": partial(two_sites, -1, 2, 4, 0.7),
    "S⁵⁰, 1 apart, 0.06": partial(two_sites, 1, 50, 1, 0.06),
    "S⁵⁰, 1 apart, 0.09": partial(two_sites, 1, 50, 1, 0.09),
    "S⁵⁰⁰, 1 apart, 0.025": partial(two_sites, 1, 500, 1, 0.025),
    "S⁵⁰⁰, 1 apart, 0.033, near the equator": partial(two_sites, 1, 500, 1, 0.033),
    "S⁵⁰, 0.09, with subjects": with_subjects,
    "S⁵⁰ × S⁵⁰, 0.09 in one factor": two_spheres,
    "10 angles, 1 apart, 0.9": wide_angles,
    "rotations, 1 apart, 0.6": wide_rotations,
    "S², ten nearly uniform rows against 200": nearly_uniform,
    "4 × 4 SPD matrices, 4 apart, 0.4": partial(two_sites_of_matrices, 4, 0.4),
    "H³, `a + b + g`, where `g` goes with `a:b`": partial(strong_effects, "a + b + g"),
    "the same with `a * b + g`": partial(strong_effects, "a * b + g"),
}


def findings(design: Design, seed: int) -> list[bool]:
    """Whether the linearized model finds ``g``; and the exact one's table, pair and any part."""
    study = design(np.random.default_rng(seed))
    arguments = study.space, study.X, study.formula, study.data
    subjects = "subject" if "subject" in study.data else None
    options: dict[str, Any] = {
        "subjects": subjects,
        "n_resamples": N_RESAMPLES,
        "random_state": seed,
    }
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        linearized, exact = (
            linear_model(*arguments, method=k, **options) for k in ("linearized", "auto")
        )
        p_values = [each.anova()["p_value"]["g"] for each in (linearized, exact)]
        parts = exact.locate("g")["p_value"].drop(list(study.moved), errors="ignore")
        p_values += [exact.pairwise("g")["p_value"].min(), parts.min()]
    return [each <= LEVEL for each in p_values]


def real_designs(folder: Path | None) -> Iterator[tuple[str, Design]]:
    try:
        X, labels = (
            np.load(data.found(folder, f"fashion_mnist_{k}.npy")) for k in ("disk", "labels")
        )
        yield (
            "`fashion_mnist_disk`, a random group",
            partial(random_group, "poincare_ball", X, labels),
        )
        counts = pd.read_csv(data.found(folder, "ravel_taxatable.tsv"), sep="\t", index_col=0)
        task = pd.read_csv(data.found(folder, "ravel_task*.tsv"), sep="\t", index_col=0).iloc[:, 0]
        X = (counts / counts.sum()).T.loc[task.index].to_numpy()
        yield "`ravel`, a random group", partial(random_group, "simplex", X, task.to_numpy())
    except data.Missing as reason:
        print(f"Skipping real data: {reason}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--data", type=Path, help="a folder with the optional sets")
    arguments = parser.parse_args()
    announce()
    rows = (
        [name, *(f"{each:.0f}" for each in per_cent(partial(findings, design), arguments.runs))]
        for name, design in (DESIGNS | dict(real_designs(arguments.data))).items()
    )
    header = ["design", "linearized", "exact", "its pair", "any of its parts"]
    table("per cent of runs with p <= 0.05", header, rows)
    found = (
        [k, per_cent(partial(opposite, k), arguments.runs)]
        for k in ("sphere", "torus", "rotations")
    )
    table("per cent of runs that find ten rows opposite 200", ["space", "found"], found)


if __name__ == "__main__":
    main()
