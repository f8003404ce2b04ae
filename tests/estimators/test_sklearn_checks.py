"""scikit-learn's own checks. Their arrays are arbitrary, so they lie on Euclidean space alone."""

import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from sklearn.utils.estimator_checks import estimator_checks_generator

from geomstats_ccm import PGA
from tests.helpers import ESTIMATORS

EXCEPTIONS = {
    "check_fit2d_predict1d": "a 1-D array given to transform is one point, as in TangentPCA",
}


def following_the_width(estimator):
    """A subclass whose space has as many dimensions as the checks' arrays have columns."""

    def fit(self, X, y=None, base_point=None, sample_weight=None):
        shape = getattr(X, "shape", None) or np.asarray(X).shape
        given, self.space = self.space, Euclidean(max((*shape[1:2], 1)))
        try:
            return estimator.fit(self, X, y, base_point, sample_weight)
        finally:
            self.space = given

    return type(estimator.__name__, (estimator,), {"fit": fit})


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("estimator", [PGA, *ESTIMATORS])
def test_estimator_checks(estimator, monkeypatch):
    adapted = following_the_width(estimator)
    adapted.__module__ = "tests.helpers"
    monkeypatch.setattr(
        f"tests.helpers.{estimator.__name__}", adapted, raising=False
    )  # so that it pickles
    failures, n_checks = {}, 0
    for instance, check in estimator_checks_generator(adapted(None), mark=None):
        name = check.func.__name__
        if name == "check_array_api_input":  # scikit-learn skips it without SCIPY_ARRAY_API
            continue
        n_checks += 1
        try:
            check(instance)
        except Exception as error:
            failures[name] = f"{error!r:.300}"
    assert n_checks > 40
    assert failures.keys() == EXCEPTIONS.keys(), failures
