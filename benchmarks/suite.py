"""The real and clustered sets of the benchmarks, by name."""

import sys
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.poincare_ball import PoincareBall
from sklearn.datasets import load_digits
from sklearn.preprocessing import normalize

from . import data

# The set, and the number of axes.
SUITE = [
    *(("words", k) for k in (2, 10, 50, None)),
    ("tfidf", 10),
    ("tfidf", 50),
    ("noise", 2),
    ("ravel", None),
    ("fashion_mnist_disk", 1),
    ("ca-CSphd_10", 2),
    ("tree10", 3),
    ("tree50", 5),
]

_ON_SPHERES: dict[str, Callable[[Path | None], Any]] = {
    "words": lambda _: data.words(),
    "tfidf": lambda _: data.tfidf(),
    "noise": lambda _: data.noise(),
    "digits": lambda _: normalize(load_digits().data),
    "ravel": lambda folder: data.compositions(data.found(folder, "ravel_taxatable.tsv")),
}


@lru_cache(maxsize=1)
def load(name: str, folder: Path | None) -> tuple[Any, Any]:
    """The space and the points. Any other name is that of an embedding in the folder."""
    if name in _ON_SPHERES:
        X = _ON_SPHERES[name](folder)
        return Hypersphere(X.shape[1] - 1), X
    if name in ("tree10", "tree50"):
        return Hyperboloid(int(name[4:])), data.tree(int(name[4:]))
    X = data.embedding(data.found(folder, f"{name}*.*")).astype(float)
    return PoincareBall(X.shape[1]), X


def at_hand(
    cases: Iterable[tuple[str, Any]], folder: Path | None
) -> Iterator[tuple[str, Any, Any, Any]]:
    """The name, space, points and detail of each case whose set can be had."""
    for name, detail in cases:
        try:
            space, X = load(name, folder)
        except data.Missing as reason:
            print(f"Skipping {name}: {reason}", file=sys.stderr)
            continue
        yield name, space, X, detail
