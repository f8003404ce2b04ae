"""How often ``GeodesicRegression`` misses a curve that winds, and how often it makes noise wind."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import special_ortho_group

from geomstats_ccm import GeodesicRegression

from .common import announce, table
from .curved_rates import translated
from .rates import Random, joined, per_cent

COVARIATES: dict[str, Callable[[Random, int], Any]] = {
    "even": lambda random, n: np.arange(n, dtype=float),
    "uniform": lambda random, n: random.random(n),
    "lognormal": lambda random, n: np.exp(random.normal(size=n)),
    "two modes": lambda random, n: np.arange(n) % 2 + 0.04 * random.normal(size=n),
}
SPACES = ("torus", "sphere", "rotations", "poses")


def curve(space: str, angles: Any, noise: Any, random: Random) -> Any:
    """Points at these angles along a random geodesic, moved by noise ``(n, 3)``."""
    if space == "torus":
        return np.angle(np.exp(1j * (angles + noise[:, 0] + random.uniform(0, 7))))[:, None]
    turn = special_ortho_group.rvs(3, random_state=random)
    if space == "sphere":
        return translated(1, noise[:, :2], angles) @ turn
    axis = special_ortho_group.rvs(3, random_state=random)[0]
    X = (
        turn
        @ (Rotation.from_rotvec(np.outer(angles, axis)) * Rotation.from_rotvec(noise)).as_matrix()
    )
    return X if space == "rotations" else np.dstack([X, np.outer(angles, axis) + noise[::-1]])


def _fitted(space: str, x: Any, X: Any) -> GeodesicRegression:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*signs of the rows")
        return GeodesicRegression(space).fit(x, X)


def is_missed(space: str, covariate: str, n_rows: int, noise: float, seed: int) -> bool:
    """Whether the fit of a curve of up to four turns leaves more than the true curve does."""
    random = np.random.default_rng(seed)
    x, errors = COVARIATES[covariate](random, n_rows), noise * random.normal(size=(n_rows, 3))
    angles = random.uniform(-8, 8) * np.pi * x / np.ptp(x)
    X = curve(space, angles, errors, random)
    fitted = _fitted(space, x, X).predict(x)
    if space == "torus":
        left, noise_left = np.angle(np.exp(1j * (X - fitted))), errors[:, 0]
    elif space == "sphere":
        left, noise_left = np.arccos(np.clip(np.vecdot(X, fitted), -1, 1)), errors[:, :2]
    else:
        left, noise_left = Rotation.from_matrix(X[..., :3].mT @ fitted[..., :3]).magnitude(), errors
    return bool(np.sum(left**2) > np.sum(noise_left**2))


def winds(space: str, covariate: str, n_rows: int, noise: float, seed: int) -> bool:
    """Whether the fit of noise makes more than a turn and a half."""
    random = np.random.default_rng(seed)
    x = COVARIATES[covariate](random, n_rows)
    X = curve(space, np.zeros(n_rows), noise * random.normal(size=(n_rows, 3)), random)
    slope = _fitted(space, x, X).coef_
    speed = np.linalg.norm(slope) if slope.ndim == 1 else np.linalg.norm(slope[:, :3]) / 2**0.5
    return bool(speed * np.ptp(x) > 3 * np.pi)


def is_missed_among(n_covariates: int, n_winding: int, n_rows: int, seed: int) -> bool:
    """``is_missed`` for an angle that makes up to four turns along several covariates at once."""
    random = np.random.default_rng(seed)
    x, errors = random.random((n_rows, n_covariates)), 0.2 * random.normal(size=(n_rows, 3))
    X = curve("torus", x[:, :n_winding] @ random.uniform(-8, 8, n_winding) * np.pi, errors, random)
    left = np.angle(np.exp(1j * (X - _fitted("torus", x, X).predict(x))))
    return bool(np.sum(left**2) > np.sum(errors[:, 0] ** 2))


def winds_among(n_covariates: int, n_rows: int, seed: int) -> bool:
    """``winds`` for an angle with a noise of 1.3, along any of several covariates."""
    random = np.random.default_rng(seed)
    x, errors = random.random((n_rows, n_covariates)), 1.3 * random.normal(size=(n_rows, 3))
    slopes = _fitted("torus", x, curve("torus", np.zeros(n_rows), errors, random)).coef_
    return bool(np.abs(slopes).max() > 3 * np.pi)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    n_runs = parser.parse_args().runs
    announce()
    for job, title, cases in (
        (is_missed, "curves that are missed", [(20, 0.2), (100, 0.2), (100, 0.6)]),
        (winds, "fits of noise that wind", [(10, 1), (100, 0.3), (20, 10), (100, 10)]),
    ):
        rows = (
            [
                name,
                *(
                    joined(per_cent(partial(job, space, name, *each), n_runs) for each in cases)
                    for space in SPACES
                ),
            ]
            for name in COVARIATES
        )
        table(f"per cent of {title}, for (rows, noise) of {cases}", ["covariate", *SPACES], rows)
    sizes = 20, 200
    several = (
        [
            f"{n_winding} of {count}",
            joined(per_cent(partial(is_missed_among, count, n_winding, n), n_runs) for n in sizes),
            joined(per_cent(partial(winds_among, count, n), n_runs) for n in sizes),
        ]
        for count, n_winding in ((2, 2), (8, 2), (3, 3), (5, 5))
    )
    header = ["covariates that wind", "missed", "fits of noise that wind"]
    table(f"per cent for an angle and several covariates, with {sizes} rows", header, several)


if __name__ == "__main__":
    main()
