"""Linear models of related species: their rates on simulated trees, and their time."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from geomstats.geometry.euclidean import Euclidean

from geomstats_ccm.inference import linear_model

from .common import announce, median_times, table

Random = np.random.Generator


def pure_birth(n_tips: int, random: Random, is_level: bool = True) -> Any:
    """The shared path lengths of a random tree, of mean height 1.

    Unless its tips are level, each branch is stretched by its own lognormal rate.
    """
    shared, rates = np.zeros((n_tips, n_tips)), np.ones(n_tips)
    for count in range(1, n_tips):
        parent = int(random.integers(count))
        shared[count], shared[:, count] = shared[parent], shared[:, parent]
        shared[count, count] = shared[parent, parent]
        if not is_level:
            rates[[parent, count]] = random.lognormal(size=2)
        alive = np.arange(count + 1)
        shared[alive, alive] += rates[alive] * random.exponential(1 / (count + 1))
    return shared / np.diag(shared).mean()


def evolved(covariance: Any, dim: int, random: Random) -> Any:
    return np.linalg.cholesky(covariance) @ random.normal(size=(len(covariance), dim))


def _pulled(C: Any, strength: float = 2.0) -> Any:
    """The covariance under Ornstein and Uhlenbeck's process."""
    distances = np.diag(C)[:, None] + np.diag(C) - 2 * C
    return np.exp(-strength * distances) * -np.expm1(-2 * strength * C)


def _clade(C: Any) -> Any:
    """Which tips form the clade whose size is nearest to a third of them."""
    clades = np.vstack([C[:, [tip]] <= C for tip in range(0, len(C), max(len(C) // 15, 1))])
    return clades[np.abs(clades.mean(axis=1) - 1 / 3).argmin()]


CLADE = "Brownian motion, and the trait is one clade"
# For each process, the covariances that the coordinates follow in turn.
PROCESSES: dict[str, Callable[[Any], list[Any]]] = {
    "Brownian motion": lambda C: [C],
    "half its signal": lambda C: [(C + np.diag(np.diag(C))) / 2],
    "no tree": lambda C: [np.eye(len(C))],
    "Ornstein and Uhlenbeck's process": lambda C: [_pulled(C)],
    "Brownian motion in every other coordinate": lambda C: [C, np.eye(len(C))],
    CLADE: lambda C: [C],
}


def finds(process: str, n_tips: int, is_level: bool, seed: int, effect: float = 0.0) -> list[bool]:
    """Whether a trait is found: with the tree ignored, with it, and in any of 50 parts."""
    random = np.random.default_rng(seed)
    C = pure_birth(n_tips, random, is_level)
    trait = _clade(C) if process == CLADE else evolved(C, 1, random)[:, 0]
    covariances = PROCESSES[process](C)
    Y = np.hstack([evolved(each, 50 // len(covariances), random) for each in covariances])
    Y[:, :5] += effect * trait[:, None]
    fit = partial(linear_model, Euclidean(50), Y, "x", {"x": trait}, n_resamples=199)
    with warnings.catch_warnings(action="ignore"):  # of small clades
        plain, model = fit(random_state=seed), fit(random_state=seed, covariance=C)
        tables = plain.anova(), model.anova(), model.locate("x")
    return [each["p_value"].min() <= 0.05 for each in tables]


def rates(per_cent: Callable[[Callable[[int], Any]], Any]) -> Iterator[list[str]]:
    """The rows of the table in ``benchmarks.rates``."""
    for process in PROCESSES:
        cells = []
        for is_level in (True, False):
            found = np.array(
                [per_cent(partial(finds, process, n, is_level)) for n in (15, 40, 150)]
            )
            cells += [f"{found[1, 0]:.0f}"] * is_level
            cells += [", ".join(f"{each:.0f}" for each in column) for column in found.T[1:]]
        power = per_cent(partial(finds, process, 40, True, effect=0.6))[1]
        yield [process, *cells, f"{power:.0f}"]


def _times(n_tips: int, n_landmarks: int) -> list[Any]:
    random = np.random.default_rng(0)
    C = pure_birth(n_tips, random)
    noise = evolved(C, 2 * n_landmarks, random).reshape(n_tips, -1, 2)
    data = {"size": evolved(C, 1, random)[:, 0], "diet": random.choice(list("abc"), n_tips)}
    X = random.normal(size=(n_landmarks, 2)) + 0.05 * noise
    fit = partial(linear_model, "kendall", X, "size * diet", data)
    jobs: dict[str, Callable[[], Any]] = {
        "tree": partial(fit, covariance=C),
        "none": fit,
        "eigh": partial(np.linalg.eigh, C),
    }
    related, plain, one = median_times(jobs, rounds=1).values()
    return [f"{n_tips:,} × {n_landmarks:,}", related, plain, one, (related - plain) / one]


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    announce()
    table(
        "seconds for size * diet on Kendall's shapes; the first is the first call of the process",
        ["species × landmarks", "with the tree", "without", "one eigh", "extra, in eighs"],
        (_times(2000, each) for each in (30, 500)),
    )


if __name__ == "__main__":
    main()
