"""Time and peak memory of ``fit`` as rows, or the columns of wide data, grow tenfold."""

import argparse
from functools import partial
from typing import Any

from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from matplotlib.figure import Figure

from geomstats_ccm import ConstantCurvaturePGA

from .common import announce, cloud, duration, median_times, peak_bytes, table

# A title, the sizes, and what makes the space, the number of points, the axes and the radius.
SERIES: list[tuple[str, list[int], Any]] = [
    ("rows, H^50", [10**4, 10**5, 10**6], lambda n: (Hyperboloid(50), n, 5, 2.0)),
    ("rows, S^2", [10**5, 10**6, 10**7], lambda n: (Hypersphere(2), n, 1, 0.5)),
    ("columns, 100 rows", [200, 2000, 20000], lambda d: (Hypersphere(d - 1), 100, 5, 0.5)),
]


def _measure(space: Any, n: int, k: int, radius: float) -> tuple[float, float, float]:
    """Seconds, and megabytes of the peak allocation and of the input."""
    X = cloud(space, n, radius)
    fit = partial(ConstantCurvaturePGA(space, k).fit, X)
    seconds = median_times({"fit": fit}, rounds=3)["fit"]
    peak = peak_bytes(fit)
    return seconds, peak / 1e6, X.nbytes / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", default="growth.png")
    path = parser.parse_args().figure
    announce()
    figure, rows = Figure(figsize=(9, 3.6), layout="constrained"), []
    left, right = figure.subplots(1, 2)
    for title, sizes, make in SERIES:
        seconds, peaks, inputs = zip(*(_measure(*make(size)) for size in sizes), strict=True)
        left.loglog(inputs, seconds, "o-", label=title)
        right.loglog(inputs, peaks, "o-", label=title)
        for size, time, peak, given in zip(sizes, seconds, peaks, inputs, strict=True):
            rows.append([title, f"{size:,}", duration(time), f"{peak:,.1f}", f"{peak / given:.2f}"])
    left.axline((1, 1e-3), (10, 1e-2), color="0.6", linestyle=":", label="proportional")
    right.axline((1, 1.5), (10, 15), color="0.6", linestyle=":", label="1.5 × the input")
    left.set(xlabel="input, MB", ylabel="fit, seconds")
    right.set(xlabel="input, MB", ylabel="peak allocation, MB")
    left.legend(), right.legend()
    figure.savefig(path, dpi=100)
    table("growth", ["what grows", "size", "fit", "peak, MB", "peak / input"], rows)


if __name__ == "__main__":
    main()
