"""How often the tests, intervals and flags of ``inference`` are wrong, by simulation.

All data but those of one table are Euclidean. ``curved_rates`` has more.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import model_matrix
from geomstats.geometry.euclidean import Euclidean
from joblib import Parallel, delayed
from scipy.linalg import expm
from scipy.stats import f_oneway
from sklearn.preprocessing import normalize

from geomstats_ccm import PGA
from geomstats_ccm.inference import bootstrap_axes, find_outliers, linear_model

from . import related
from .common import announce, table

Random = np.random.Generator
Noise = Callable[[int], Any]  # so many rows of it

LEVEL = 0.05
N_RESAMPLES = 199
EFFECTS = {3: 1.2, 300: 3.0}  # for each dimension, the shift of one coordinate for the power
NOISES: dict[str, Callable[[Random, tuple[int, int]], Any]] = {
    "normal": lambda random, shape: random.normal(size=shape),
    "skewed": lambda random, shape: random.exponential(size=shape) - 1,
    # All coordinates of a row share one scale, as they do in an artefact.
    "heavy-tailed": lambda random, shape: (
        random.normal(size=shape) / np.sqrt(random.chisquare(3, (shape[0], 1)))
    ),
}


class Study(NamedTuple):
    """Simulated rows, on which the last term of the formula has no effect."""

    Y: Any
    data: dict[str, Any]
    tested: Any  # the column along which an effect is added for the power
    formula: str = "group"
    term: str = "group"


def two_groups(n_first: int, n_second: int, spread: float, _: Random, noise: Noise) -> Study:
    group = np.arange(n_first + n_second) < n_first
    return Study(noise(len(group)) * np.where(group, spread, 1)[:, None], {"group": group}, group)


def confounded(random: Random, noise: Noise) -> Study:
    group = np.arange(40) < 20
    age = group + random.normal(size=40)
    return Study(noise(40) + 2 * age[:, None], {"age": age, "group": group}, group, "age + group")


def repeated(n_first: int, n_second: int, spread: float, random: Random, noise: Noise) -> Study:
    count = n_first + n_second
    subject = np.repeat(range(count), random.integers(2, 7, count))
    group = subject < n_first
    Y = (noise(count)[subject] + noise(len(subject))) * np.where(group, spread, 1)[:, None]
    return Study(Y, {"group": group, "subject": subject}, group)


def visits(random: Random, noise: Noise) -> Study:
    subject, visit = np.divmod(np.flatnonzero(random.random(72) > 0.1), 3)
    Y = noise(24)[subject] + noise(len(subject)) + 0.5 * visit[:, None]
    data = {"visit": visit.astype(str), "group": subject < 12, "subject": subject}
    return Study(Y, data, subject < 12, "visit + group")


def trials(_: Random, noise: Noise) -> Study:
    subject, task = np.arange(144) // 12, np.arange(144) % 2 == 0
    Y = noise(12)[subject] + (task[:, None] - 0.5) * noise(12)[subject] + noise(144)
    return Study(Y, {"task": task, "subject": subject}, task, "task", "task")


def interaction(spread: float, _: Random, noise: Noise) -> Study:
    cell = np.repeat(range(4), [8, 16, 14, 22])
    a, b = cell // 2 == 0, cell % 2 == 0
    Y = noise(60) * np.where(a, spread, 1)[:, None] + (2.0 * a - b)[:, None]
    data = {"a": a, "b": b, "a:b": cell.astype(str)}
    return Study(Y, data, 2 * (a & b), "a * b", "a:b")


Design = Callable[[Random, Noise], Study]
DESIGNS: dict[str, Design] = {
    "20 against 20": partial(two_groups, 20, 20, 1),
    "8 against 32, the 8 spread twice as far": partial(two_groups, 8, 32, 2),
    "20 against 80, the 20 spread 1.5 times as far": partial(two_groups, 20, 80, 1.5),
    "a group that is confounded with a strong covariate": confounded,
    "10 subjects against 10, each with 2 to 6 rows": partial(repeated, 10, 10, 1),
    "6 such subjects against 18, the 6 spread twice as far": partial(repeated, 6, 18, 2),
    "12 against 12 at three visits, a tenth of them missed": visits,
    "12 subjects with 6 trials of two tasks, and effects of their own": trials,
    "an idle interaction beside two effects, in cells of 8 to 22": partial(interaction, 1.5),
}
# The same designs with equal spread, and a small one.
EQUALLY_SPREAD: dict[str, Design] = {
    "5 against 5": partial(two_groups, 5, 5, 1),
    "20 against 20": partial(two_groups, 20, 20, 1),
    "8 against 32": partial(two_groups, 8, 32, 1),
    "20 against 80": partial(two_groups, 20, 80, 1),
    "a confounded group": confounded,
    "10 subjects against 10": partial(repeated, 10, 10, 1),
    "6 subjects against 18": partial(repeated, 6, 18, 1),
    "three visits": visits,
    "trials of two tasks": trials,
    "four cells of an interaction": partial(interaction, 1),
}


def draw(design: Design, dim: int, noise: str, seed: int, effect: float = 0.0) -> Study:
    random = np.random.default_rng(seed)
    study = design(random, lambda n_rows: NOISES[noise](random, (n_rows, dim)))
    study.Y[:, 0] += effect * study.tested
    return study


def model_of(study: Study, seed: int) -> Any:
    subjects = "subject" if "subject" in study.data else None
    options: dict[str, Any] = {
        "subjects": subjects,
        "n_resamples": N_RESAMPLES,
        "random_state": seed,
    }
    return linear_model(Euclidean(study.Y.shape[1]), study.Y, study.formula, study.data, **options)


def by_flips(design: Design, dim: int, noise: str, effect: float, seed: int) -> bool:
    study = draw(design, dim, noise, seed, effect)
    return model_of(study, seed).anova()["p_value"][study.term] <= LEVEL


def located(study: Study, seed: int) -> tuple[Any, bool]:
    """The table of ``locate``, and whether it warns of unequal spread."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = model_of(study, seed).locate(study.term)
    return found, any("times the variance" in str(each.message) for each in caught)


def by_part(design: Design, dim: int, noise: str, seed: int) -> bool:
    return located(draw(design, dim, noise, seed), seed)[0]["p_value"].min() <= LEVEL


def skewed_covariate(power: float, random: Random, noise: Noise) -> Study:
    """60 rows whose spread is this power of a lognormal covariate."""
    dose = np.exp(random.normal(size=60))
    return Study(noise(60) * dose[:, None] ** power, {"dose": dose}, dose, "dose", "dose")


def warnings_by_part(design: Design, dim: int, noise: str, seed: int) -> list[bool]:
    """Whether ``locate`` finds a part, whether it warns, and whether it finds one silently."""
    found, warns = located(draw(design, dim, noise, seed), seed)
    is_found = found["p_value"].min() <= LEVEL
    return [is_found, warns, is_found and not warns]


def connections(n_changed: int, seed: int) -> list[float]:
    """The share of false discoveries among 190 connections, the power, and any false p-value.

    20 variables correlate at 0.3. In 20 of 60 matrices, so many pairs correlate at 0.4.
    """
    random, changed = np.random.default_rng(seed), np.arange(60) < 20
    truth = np.tile(0.3 + 0.7 * np.eye(20), (60, 1, 1))
    pairs = [(2 * k, 2 * k + 1) for k in range(n_changed)]
    for i, j in pairs:
        truth[changed, i, j] = truth[changed, j, i] = 0.4
    signals = np.linalg.cholesky(truth) @ random.normal(size=(60, 20, 150))
    X = np.array([np.corrcoef(each) for each in signals])
    found = linear_model("correlation", X, "g", {"g": changed}, random_state=seed).locate("g")
    is_true, is_found = found.index.isin(pairs), found["q_value"] <= LEVEL
    return [
        (is_found & ~is_true).sum() / max(is_found.sum(), 1),
        (is_found & is_true).sum() / max(n_changed, 1),
        found["p_value"][~is_true].min() <= LEVEL,
    ]


def by_spread(design: Design, dim: int, noise: str, seed: int) -> tuple[bool, bool]:
    """Whether ``compare_spread`` finds a difference, and whether distances to centroids do."""
    study = draw(design, dim, noise, seed)
    found = model_of(study, seed).compare_spread(study.term)["p_value"].min()
    levels = [study.Y[study.data[study.term] == each] for each in np.unique(study.data[study.term])]
    distances = [np.linalg.norm(each - each.mean(axis=0), axis=1) for each in levels]
    return found <= LEVEL, f_oneway(*distances).pvalue <= LEVEL


def by_permutations(design: Design, dim: int, seed: int) -> bool:
    """Whether permuting residuals finds an effect (Freedman and Lane), as geomorph and vegan do."""
    study = draw(design, dim, "normal", seed)
    columns = model_matrix(study.formula, pd.DataFrame(study.data)).to_numpy(float)
    basis = np.linalg.qr(columns)[0]  # the tested term is the last column
    residuals = study.Y - basis[:, :-1] @ (basis[:, :-1].T @ study.Y)
    random, rows = np.random.default_rng(seed), np.arange(len(basis))
    orders = [rows, *(random.permutation(rows) for _ in range(N_RESAMPLES))]
    squares = ((basis[orders].mT @ residuals) ** 2).sum(axis=2)
    ratios = squares[:, -1] / (np.sum(residuals**2) - squares.sum(axis=1))
    return bool(np.mean(ratios >= ratios[0]) <= LEVEL)


def by_pairs(dim: int, seed: int) -> bool:
    """Whether any two of four groups, of unequal size and spread, are found to differ."""
    group = np.repeat(range(4), [8, 12, 20, 30])
    Y = np.random.default_rng(seed).normal(size=(70, dim)) * np.array([2, 1.5, 1, 1])[group, None]
    model = linear_model(Euclidean(dim), Y, "C(group)", {"group": group}, random_state=seed)
    return model.pairwise("C(group)")["p_value"].min() <= LEVEL


_SHAPE = np.random.default_rng(0).normal(size=(12, 2))
# For each space, points from 25 columns of noise. By symmetry their mean is the same at any spread.
CURVED: dict[str, Callable[[Any], Any]] = {
    "sphere": lambda noise: normalize(np.eye(1, 6) + 0.25 * noise[:, :6]),
    "spd": lambda noise: expm(0.15 * (noise.reshape(-1, 5, 5) + noise.reshape(-1, 5, 5).mT)),
    "kendall": lambda noise: _SHAPE + 0.08 * noise[:, :24].reshape(-1, 12, 2),
}


def when_curved(space: str, seed: int) -> bool:
    """Whether 8 rows are found to differ from 32 that spread half as far."""
    study = draw(partial(two_groups, 8, 32, 2), 25, "normal", seed)
    X = CURVED[space](study.Y)
    model = linear_model(space, X, "group", study.data, n_resamples=N_RESAMPLES, random_state=seed)
    return model.anova()["p_value"]["group"] <= LEVEL


def per_cent(job: Callable[[int], Any], n_runs: int) -> Any:
    return 100 * np.mean(Parallel(-1)(delayed(job)(seed) for seed in range(n_runs)), axis=0)


def joined(values: Any, digits: int = 0) -> str:
    return "; ".join(f"{each:.{digits}f}" for each in values)


def test_rates(n_runs: int) -> Iterator[list[str]]:
    for name, design in DESIGNS.items():
        jobs = [[partial(by_flips, design, dim, noise, 0) for dim in EFFECTS] for noise in NOISES]
        jobs.append([partial(by_flips, design, dim, "normal", EFFECTS[dim]) for dim in EFFECTS])
        permuted = [per_cent(partial(by_permutations, design, dim), n_runs) for dim in EFFECTS]
        flipped = [[per_cent(job, n_runs) for job in pair] for pair in jobs]
        yield [name, *map(joined, flipped), joined(permuted)]


def part_rates(n_runs: int) -> Iterator[list[str]]:
    designs = DESIGNS | {"8 against 32, the 8 spread half as far": partial(two_groups, 8, 32, 0.5)}
    for name, design in designs.items():
        jobs = [[partial(by_part, design, dim, noise) for dim in EFFECTS] for noise in NOISES]
        yield [name, *(joined(per_cent(job, n_runs) for job in pair) for pair in jobs)]
    pairs = joined(per_cent(partial(by_pairs, dim), n_runs) for dim in EFFECTS)
    yield ["`pairwise`, of four groups of unequal size and spread", pairs, "", ""]


def spread_warnings(n_runs: int) -> Iterator[list[str]]:
    for power in (0, 0.5, 1):
        name = f"a lognormal covariate, with its power {power} as spread"
        design = partial(skewed_covariate, power)
        jobs = [
            [partial(warnings_by_part, design, dim, each) for dim in EFFECTS] for each in NOISES
        ]
        yield [name, *(" / ".join(joined(per_cent(job, n_runs)) for job in pair) for pair in jobs)]


def spread_rates(n_runs: int) -> Iterator[list[str]]:
    wider = {"20 against 80, the 20 spread 1.5 times as far": partial(two_groups, 20, 80, 1.5)}
    for name, design in (EQUALLY_SPREAD | wider).items():
        jobs = [[partial(by_spread, design, dim, noise) for dim in EFFECTS] for noise in NOISES]
        found = np.array([[per_cent(job, n_runs) for job in pair] for pair in jobs])
        yield [name, *map(joined, found[..., 0]), joined(found[0, :, 1])]


SPECTRA: dict[str, Callable[[int], Any]] = {
    "1/j": lambda dim: 1 / np.arange(1, dim + 1),
    "1/j²": lambda dim: 1 / np.arange(1, dim + 1) ** 2,
    "20, 10, 5, then 1": lambda dim: np.r_[20, 10, 5, np.ones(dim - 3)],
    "equal": np.ones,
}


def covers(n_rows: int, variances: Any, seed: int) -> Any:
    X = np.random.default_rng(seed).normal(size=(n_rows, len(variances))) * variances**0.5
    pga = PGA(Euclidean(len(variances)), 3)
    found = bootstrap_axes(pga, X, n_resamples=100, random_state=seed)
    truth = variances[:3] / variances.sum()
    return ((found["ratio_low"] <= truth) & (truth <= found["ratio_high"])).to_numpy()


def covers_by_groups(n_groups: int, seed: int) -> bool:
    """Whether the first ratio is covered, for groups of ten rows that share half their variance."""
    random, variances = np.random.default_rng(seed), SPECTRA["1/j²"](4)
    groups = np.arange(n_groups).repeat(10)
    X = (
        random.normal(size=(n_groups, 4))[groups] + random.normal(size=(len(groups), 4))
    ) * variances**0.5
    found = bootstrap_axes(
        PGA(Euclidean(4), 1), X, groups=groups, n_resamples=100, random_state=seed
    )
    return found["ratio_low"].item() <= variances[0] / variances.sum() <= found["ratio_high"].item()


def flagged(n_rows: int, variances: Any, noise: str, seed: int) -> float:
    X = NOISES[noise](np.random.default_rng(seed), (n_rows, len(variances))) * variances**0.5
    return find_outliers(Euclidean(len(variances)), X)["outlier"].mean()


def coverage(n_runs: int) -> Iterator[list[str]]:
    for n_rows, dim in ((200, 4), (60, 200)):
        shares = (per_cent(partial(covers, n_rows, each(dim)), n_runs) for each in SPECTRA.values())
        yield [f"{n_rows} × {dim}", *map(joined, shares)]


def flags(n_runs: int) -> Iterator[list[str]]:
    for n_rows, dim in ((10, 6), (40, 20), (40, 100), (200, 20), (200, 300)):
        jobs = [partial(flagged, n_rows, each(dim), "normal") for each in SPECTRA.values()]
        jobs += [partial(flagged, n_rows, SPECTRA["1/j"](dim), each) for each in list(NOISES)[1:]]
        yield [f"{n_rows} × {dim}", *(f"{per_cent(job, n_runs):.1f}" for job in jobs)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="a fifth of it for the slow tables")
    parser.add_argument("--only", nargs="+", help="the names of some tables, such as tests")
    arguments = parser.parse_args()
    announce()
    n_runs, n_fewer = arguments.runs, max(arguments.runs // 5, 1)
    tables = {
        "tests": (
            "per cent of runs with p <= 0.05, in 3; 300 dimensions",
            ["design", *NOISES, "power", "permuted rows"],
            test_rates(n_runs),
        ),
        "curved": (
            "the same for 8 against 32, on curved spaces",
            ["space", "normal"],
            ([each, f"{per_cent(partial(when_curved, each), n_runs):.0f}"] for each in CURVED),
        ),
        "parts": ("the same for any part of `locate`", ["design", *NOISES], part_rates(n_runs)),
        "warnings": (
            "per cent: `locate` finds a part; warns; finds one silently. Dimensions 3 / 300",
            ["design", *NOISES],
            spread_warnings(n_runs),
        ),
        "discoveries": (
            "per cent of connections with q <= 0.05",
            ["true changes", "false among those found", "power", "runs with a false p-value"],
            ([k, *per_cent(partial(connections, k), n_runs)] for k in (0, 1, 10)),
        ),
        "spread": (
            "per cent in which `compare_spread` finds a difference, in 3; 300 dimensions",
            ["design", *NOISES, "distances to centroids, normal"],
            spread_rates(n_runs),
        ),
        "trees": (
            "per cent with p <= 0.05 on trees of 15, 40 and 150 tips: level, then of unequal "
            "height",
            ["the coordinates follow", "40, tree ignored", *["table", "`locate`"] * 2, "power, 40"],
            related.rates(partial(per_cent, n_runs=n_fewer)),
        ),
        "groups": (
            "per cent of intervals that cover the first ratio, by the number of groups",
            ["groups", "covered"],
            ([k, per_cent(partial(covers_by_groups, k), n_runs)] for k in (3, 5, 10, 20, 50)),
        ),
        "intervals": (
            "per cent of intervals that cover the first; second; third ratio, by variances",
            ["rows × dimensions", *SPECTRA],
            coverage(n_fewer),
        ),
        "flags": (
            "per cent of sound rows that are flagged, by variances",
            ["rows × dimensions", *SPECTRA, *(f"1/j, {each}" for each in list(NOISES)[1:])],
            flags(n_fewer),
        ),
    }
    if not set(arguments.only or ()) <= set(tables):
        parser.error(f"--only takes some of {', '.join(tables)}")
    for name, (title, header, rows) in tables.items():
        if name in (arguments.only or tables):
            table(title, header, rows)


if __name__ == "__main__":
    main()
