import io
import pickle
from pathlib import Path

import joblib
import pytest
from geomstats.geometry.pre_shape import PreShapeSpace
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from geomstats_ccm import ConstantCurvaturePGA
from tests.helpers import ALL_SPACES, ESTIMATORS, SPACES, example

PUBLIC = (
    "numpy",
    *(
        f"geomstats_ccm.{name}"
        for name in (
            "estimators",
            "subspaces",
            "embedding",
            "regression",
            "features.",
            "inference.model",
        )
    ),
)


class PlainUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        assert module.startswith(PUBLIC) and (module.startswith("numpy") or name[0] != "_")
        return super().find_class(module, name)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("name", ALL_SPACES)
def test_a_fit_survives_as_plain_data(name, estimator, tmp_path):
    space, X = example(name, n=8)
    pga = estimator(space, 1, whiten=True).fit(X)
    joblib.dump(pga, tmp_path / "pga")
    for copy in (
        PlainUnpickler(io.BytesIO(pickle.dumps(pga))).load(),
        joblib.load(tmp_path / "pga"),
    ):
        assert vars(copy).keys() == vars(pga).keys()
        assert_array_equal(copy.transform(X), pga.transform(X))
        assert type(copy.space) is type(space)
        if name in SPACES:
            assert copy.space.metric.dist(X[0], X[1]) == space.metric.dist(X[0], X[1])


def test_a_quotient_structure_survives():
    space = PreShapeSpace(4, 2).equip_with_group_action("rotations")
    space.equip_with_quotient()
    copy = pickle.loads(pickle.dumps(ConstantCurvaturePGA(space)))
    assert type(copy.space.quotient.metric) is type(space.quotient.metric)


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("format_*.pkl")), ids=lambda p: p.name
)
def test_stored_estimators_of_every_format_still_open(path):
    """Each file lists (estimator, input, its transform). Never write one again: add the next."""
    with path.open("rb") as file:
        cases = PlainUnpickler(file).load()
    assert len(cases) > len(ESTIMATORS)
    for estimator, X, expected in cases:
        assert clone(estimator).get_params().keys() == estimator.get_params().keys()
        assert_allclose(estimator.transform(X), expected, atol=1e-9)
        assert clone(estimator).fit(X).transform(X).shape == expected.shape


def test_a_later_format_asks_for_an_upgrade():
    pga = ConstantCurvaturePGA(example("sphere")[0])
    with pytest.raises(ValueError, match="Upgrade"):
        pga.__setstate__(pga.__getstate__() | {"_format": 99})
