"""scikit-learn's own checks. Their arrays are arbitrary, so they lie on Euclidean space alone."""

import pytest
from sklearn.utils.estimator_checks import estimator_checks_generator

from geomstats_ccm import PGA
from geomstats_ccm._spaces.contract import n_columns
from geomstats_ccm._spaces.flat import Flat
from geomstats_ccm._spaces.registry import NAMES
from tests.helpers import ESTIMATORS

EXCEPTIONS = {
    "check_fit2d_predict1d": "a 1-D array given to transform is one point, as in TangentPCA",
}


def euclidean_of_any_width(shape, is_complex):
    return Flat(n_columns(shape, "flat", 1))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("estimator", [PGA, *ESTIMATORS])
def test_estimator_checks(estimator, monkeypatch):
    """A name takes its size from the data, so the checks run on the classes as they are."""
    monkeypatch.setitem(NAMES, "flat", euclidean_of_any_width)
    failures, n_checks = {}, 0
    for instance, check in estimator_checks_generator(estimator("flat"), mark=None):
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
