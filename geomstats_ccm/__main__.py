"""The demo: ``python -m geomstats_ccm [--output FILE]``, on data that installed packages carry."""

import argparse
import logging
import time
from pathlib import Path
from typing import Any

import numpy as np
from geomstats.datasets.utils import load_cities
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.information_geometry.normal import UnivariateNormalDistributions
from geomstats.learning.pca import TangentPCA
from matplotlib.figure import Figure
from sklearn.datasets import load_digits
from sklearn.preprocessing import normalize

from . import ConstantCurvaturePGA, LinearizedPGA, OptimizedPGA, project_on_geodesic
from ._data.arrays import to_backend
from .plotting import plot_embedding, plot_geodesics


def _compare(title: str, space: Any, X: Any) -> dict[str, Any]:
    """Fit one axis by each method, and print its error and time."""
    print(f"\n{title}\n  {'method':22}{'error':>10}{'fit, ms':>10}")
    fits, X = {}, to_backend(np.asarray(X))
    for method in (ConstantCurvaturePGA, LinearizedPGA, OptimizedPGA, TangentPCA):
        times = []
        for _ in range(1 if method is OptimizedPGA else 5):
            start = time.perf_counter()
            fit = method(space, n_components=1).fit(X)
            times.append(time.perf_counter() - start)
        # One yardstick for all: geomstats' distance to the closest point of the geodesic.
        feet = project_on_geodesic(space, X, fit.base_point_, fit.components_[0])
        error = float(space.metric.squared_dist(X, feet).mean())
        print(f"  {method.__name__:22}{error:10.5f}{1e3 * np.median(times):10.1f}")
        fits[method.__name__] = fit
    return {"exact": fits["ConstantCurvaturePGA"], "linearized": fits["LinearizedPGA"]}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m geomstats_ccm", description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("demo.png"), help="the figure's file")
    output = parser.parse_args().output
    if not output.parent.is_dir():
        parser.error(f"the folder {output.parent} does not exist")
    logging.getLogger().setLevel(logging.ERROR)  # geomstats logs each mean that it cuts short

    print("The average projection error on the first principal geodesic; lower is better.")
    cities, (images, digit) = load_cities()[0], load_digits(n_class=5, return_X_y=True)
    pixels = np.column_stack([images.mean(axis=0), images.std(axis=0)])
    pixels = pixels[pixels[:, 1] > 0]
    images = normalize(images)
    on_cities = _compare("50 cities on the globe", Hypersphere(2), cities)
    title = (
        f"{len(pixels)} normal distributions, one per pixel of the digits, in the hyperbolic plane"
    )
    on_pixels = _compare(title, UnivariateNormalDistributions(), pixels)
    _compare(f"{len(images)} digit images on S^63", Hypersphere(63), images)

    figure = Figure(figsize=(13, 4.3), layout="constrained")
    plot_geodesics(on_cities, cities, figure.add_subplot(131, projection="3d", title="Cities"))
    plot_geodesics(on_pixels, pixels, figure.add_subplot(132, title="Normal distributions"))
    digits = ConstantCurvaturePGA(Hypersphere(63), 2).fit(images)
    plot_embedding(
        digits, images, figure.add_subplot(133, title="Digits on $S^{63}$"), labels=digit
    )
    figure.savefig(output, dpi=110)
    print(f"\nWrote {output}")


if __name__ == "__main__":
    main()
