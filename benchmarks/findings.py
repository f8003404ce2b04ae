"""What follows a fit: the time of tests and plots, each over that of a plain job."""

import argparse
import io
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.preprocessing import normalize

from geomstats_ccm import PGA
from geomstats_ccm.inference import linear_model
from geomstats_ccm.plotting import plot_embedding, plot_errors

from . import data
from .common import announce, duration, table
from .everyday import Job, first_calls


def fit(X: Any) -> Any:
    return PGA("spd").fit(X)


def study(labels: Any, X: Any) -> Any:
    return linear_model("spd", X, "C(label) * C(day)", labels)


def fit_and_errors(chance: bool, X: Any) -> Any:
    return plot_errors(fit(X), X, chance=chance)


def in_subjects_of_four(n_rows: int, X: Any) -> Any:
    subject = np.arange(n_rows) // 4
    columns = {"group": subject % 2 == 0, "visit": np.arange(n_rows) % 4, "subject": subject}
    return linear_model("sphere", X[:n_rows], "group * C(visit)", columns, subjects="subject")


def _as_sparse(entries: Any) -> Any:
    """1,000 unit rows of 20,000 columns, with these columns filled."""
    rows = np.repeat(np.arange(len(entries)), entries.shape[1])
    return normalize(sparse.csr_array((np.ones(entries.size), (rows, entries.ravel()))))


def wide_anova(entries: Any) -> Any:
    return linear_model("sphere", _as_sparse(entries), "group", {"group": np.arange(1000) % 2 == 0})


def gram_eigenvalues(entries: Any) -> Any:
    rows = _as_sparse(entries)
    return np.linalg.eigvalsh((rows @ rows.T).toarray())


def scatter(option: str | None, X: Any) -> None:
    words = {"names": [f"row {k}" for k in range(len(X))]}
    words["labels"] = [f"class {k % 2500}" for k in range(len(X))]
    options: dict[str, Any] = {option: words[option]} if option else {}
    plot_embedding(PGA("sphere", 2).fit(X[:100]), X, **options).figure.savefig(io.BytesIO())
    plt.close("all")


def _cases(folder: Path | None) -> Iterator[tuple[str, str, Any, list[Job]]]:
    """What is timed, what it is set against, the data, and both jobs."""
    random = np.random.default_rng(0)
    try:
        X = np.load(data.found(folder, "motor_imagery.npy"))
        labels = pd.read_csv(data.found(folder, "motor_imagery_labels.csv"))
        yield (
            "`linear_model` of `motor_imagery`, label × day",
            "a fit",
            X,
            [partial(study, labels), fit],
        )
        for chance in (False, True):
            name = f"that fit and `plot_errors(pga, X, chance={chance})`"
            yield name, "the fit", X, [partial(fit_and_errors, chance), fit]
    except data.Missing as reason:
        print(f"Skipping motor_imagery: {reason}")
    X = normalize(np.eye(1, 21) + 0.1 * random.normal(size=(20_000, 21)))
    jobs: list[Job] = [partial(in_subjects_of_four, n_rows) for n_rows in (20_000, 2000)]
    yield "`linear_model` of 20,000 rows on S^20, in subjects of four", "2,000 rows", X, jobs
    name, entries = (
        "`linear_model` of 1,000 × 20,000 sparse rows",
        random.integers(20_000, size=(1000, 100)),
    )
    yield name, "their Gram matrix's eigenvalues", entries, [wide_anova, gram_eigenvalues]
    for option, words in (("names", "a name for each"), ("labels", "2,500 classes")):
        jobs = [partial(scatter, option), partial(scatter, None)]
        yield (
            f"`plot_embedding` of 10,000 rows with {words}, saved",
            "a plain one",
            X[:10_000],
            jobs,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--data", type=Path, help="a folder with the optional sets")
    arguments = parser.parse_args()
    announce()

    def rows() -> Iterator[list[str]]:
        for name, rival, X, jobs in _cases(arguments.data):
            own, other = first_calls(jobs, X, arguments.rounds)
            yield [name, duration(own), rival, f"{own / other:.2g}"]

    table("first call", ["job", "time", "against", "ratio"], rows())


if __name__ == "__main__":
    main()
