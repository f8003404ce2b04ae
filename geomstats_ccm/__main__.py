"""The demo: ``python -m geomstats_ccm [--output FILE]``, on data that installed packages carry."""

import argparse
import logging
import time
from pathlib import Path
from typing import Any

import numpy as np
from geomstats.datasets.utils import load_cities
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.learning.pca import TangentPCA
from matplotlib.figure import Figure
from scipy.cluster.hierarchy import linkage
from sklearn.datasets import load_digits
from sklearn.preprocessing import normalize

from . import (
    ConstantCurvaturePGA,
    HorosphericalPCA,
    LinearizedPGA,
    OptimizedPGA,
    project_on_geodesic,
)
from ._data.containers import to_backend
from .datasets import embed_hierarchy
from .metrics import distortion
from .plotting import plot_embedding


def _compare(title: str, space: Any, X: Any, with_optimized: bool = True) -> None:
    """Fit one axis by each method, and print its error and time."""
    print(f"\n{title}\n  {'method':22}{'error':>10}{'fit, ms':>10}")
    X = to_backend(np.asarray(X))
    for method in (ConstantCurvaturePGA, LinearizedPGA, OptimizedPGA, TangentPCA):
        if method is OptimizedPGA and not with_optimized:
            continue
        times = []
        for _ in range(1 if method is OptimizedPGA else 5):
            start = time.perf_counter()
            fit = method(space, n_components=1).fit(X)
            times.append(time.perf_counter() - start)
        # One yardstick for all: geomstats' distance to the closest point of the geodesic.
        feet = project_on_geodesic(space, X, fit.base_point_, fit.components_[0])
        error = float(space.metric.squared_dist(X, feet).mean())
        print(f"  {method.__name__:22}{error:10.5f}{1e3 * np.median(times):10.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m geomstats_ccm", description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("demo.png"), help="the figure's file")
    output = parser.parse_args().output
    if not output.parent.is_dir():
        parser.error(f"the folder {output.parent} does not exist")
    logging.getLogger().setLevel(logging.ERROR)  # geomstats logs each mean that it cuts short

    print("The average projection error on the first principal geodesic; lower is better.")
    cities, (images, digit) = load_cities()[0], load_digits(n_class=5, return_X_y=True)
    ball = PoincareBall(10)
    leaves = embed_hierarchy(ball, linkage(images, "ward"), edge_length=0.6)[: len(images)]
    _compare("50 cities on the globe", Hypersphere(2), cities)
    _compare(f"{len(images)} digit images on S^63", Hypersphere(63), normalize(images))
    _compare("The leaves of their dendrogram, in H^10", ball, leaves, with_optimized=False)

    figure = Figure(figsize=(13.5, 4.4), layout="constrained")
    views = {
        "Exact PGA": (ConstantCurvaturePGA(ball, 2), "radial"),
        "Horospheres": (HorosphericalPCA(ball), "closest"),
        "Tangent PCA": (LinearizedPGA(ball, 2), "tangent"),
    }
    print("\nThe average distortion of the leaves' distances on two axes; lower is better.")
    for ax, (name, (estimator, kind)) in zip(figure.subplots(1, 3), views.items(), strict=True):
        share = distortion(estimator.fit(leaves), leaves, kind=kind)
        print(f"  {name + ', ' + kind:24}{share:8.1%}")
        ax.set_title(f"{name}: distances off by {share:.0%}")
        plot_embedding(estimator, leaves, ax, labels=digit, kind=kind)
    figure.savefig(output, dpi=110)
    print(f"\nWrote {output}")


if __name__ == "__main__":
    main()
