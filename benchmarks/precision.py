"""Where float64 and float32 coordinates stop holding a cloud."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.information_geometry.normal import UnivariateNormalDistributions
from sklearn.decomposition import PCA

from geomstats_ccm import ConstantCurvaturePGA
from geomstats_ccm.datasets import make_wrapped_normal

from .common import announce, table

DIRECTION = np.array([1.0, 2.0, 2.0, 4.0]) / 5


def _errors(space: Any, base: Any, spread: float = 1.0, dtype: type = float) -> Any:
    X = make_wrapped_normal(space, 200, variance=spread**2, base_point=base).astype(dtype)
    return ConstantCurvaturePGA(space, min(3, space.dim - 1)).fit(X).projection_errors_


def _change(errors: Any, expected: Any) -> str:
    return f"{np.abs(errors / expected - 1).max():.0e}"


def measurements() -> Iterator[list[str]]:
    hyperboloid, ball = Hyperboloid(4), PoincareBall(4)
    expected = _errors(hyperboloid, None)
    for dtype, distances in ((np.float64, (10, 15, 20, 25)), (np.float32, (5, 10))):
        for r in distances:
            changes = [
                _change(_errors(space, base, dtype=dtype), expected)
                for space, base in (
                    (hyperboloid, np.r_[np.cosh(r), np.sinh(r) * DIRECTION]),
                    (ball, np.tanh(r / 2) * DIRECTION),
                )
            ]
            yield [f"{dtype.__name__}, {r} from the origin: hyperboloid, ball", ", ".join(changes)]
    normals = UnivariateNormalDistributions()
    for mean in (1e6, 1e9):
        change = _change(_errors(normals, [mean, 1e-2]), _errors(normals, [0, 1e-2]))
        yield [f"normals with means near {mean:.0e} and deviations near 1e-2", change]
    sphere = Hypersphere(3)
    for spread in (1e-8, 1e-11):
        flat = make_wrapped_normal(sphere, 200, variance=spread**2)[:, 1:]
        variances = PCA(svd_solver="full").fit(flat).explained_variance_ * 199 / 200
        change = _change(_errors(sphere, DIRECTION, spread), [variances[1:].sum(), variances[2]])
        yield [f"spread {spread:.0e} on a sphere, against its PCA", change]


if __name__ == "__main__":
    announce()
    table("precision", ["cloud", "relative change of the errors"], measurements())
