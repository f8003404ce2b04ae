"""A space by name takes its dimension from the data, and builds no geomstats space."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from geomstats.geometry.manifold import Manifold
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import normalize
from sklearn.utils import get_tags

from geomstats_ccm import ConstantCurvaturePGA, HorosphericalPCA, PrincipalNestedSpheres
from geomstats_ccm.plotting import plot_biplot, plot_embedding, plot_errors, plot_modes
from tests.helpers import ESTIMATORS, example, peak_bytes

NAMES = {
    "sphere": ("sphere", PrincipalNestedSpheres),
    "simplex": ("categorical", PrincipalNestedSpheres),
    "hyperboloid": ("hyperboloid", HorosphericalPCA),
    "poincare_ball": ("ball", HorosphericalPCA),
}
TEXTS = ["good film", "bad film", "good plot bad cast", "fine cast", "bad bad plot", "fine film"]


@pytest.mark.parametrize("name", NAMES)
def test_it_gives_the_fit_of_the_space_itself(name, monkeypatch):
    (space, X), estimators = example(NAMES[name][0], n=12), [*ESTIMATORS, NAMES[name][1]]
    expected = [each(space, 2).fit_transform(X) for each in estimators]
    monkeypatch.setattr(Manifold, "__init__", lambda *a, **k: pytest.fail("a space was built"))
    for estimator, scores in zip(estimators, expected, strict=True):
        fitted = pickle.loads(pickle.dumps(clone(estimator(name, 2)).fit(X.tolist())))
        assert fitted.space == name
        assert_array_equal(fitted.transform(X), scores)
    plot_embedding(fitted, X), plot_errors(fitted, X, chance=True), plot_modes(fitted)
    plt.close("all")


def test_a_hundred_thousand_terms():
    random = np.random.default_rng(0)
    terms = (random.zipf(1.3, (3000, 20)) % 100_000).ravel()
    X = sparse.csr_array((np.ones(60_000), (np.arange(60_000) // 20, terms)), (3000, 100_000))
    assert peak_bytes(lambda: ConstantCurvaturePGA("sphere", 2).fit(normalize(X))) < 150e6


def test_texts_in_a_pipeline_keep_their_terms_and_empty_ones_get_their_cure():
    pipeline = make_pipeline(TfidfVectorizer(), ConstantCurvaturePGA("sphere", 2))
    with pytest.raises(ValueError, match="row 6.*empty document. Drop") as caught:
        pipeline.fit([*TEXTS, "!"])
    assert "Normalise" not in str(caught.value)
    ax = plot_biplot(pipeline.fit(TEXTS), TEXTS)
    assert {"good", "bad", "film"} <= {text.get_text() for text in ax.texts}
    plt.close("all")


@pytest.mark.parametrize("name, norm", [("sphere", "l2"), ("simplex", "l1")])
def test_entries_in_any_order_stay_as_they_are(name, norm):
    X = TfidfVectorizer(norm=norm).fit_transform(TEXTS)
    assert not X.has_sorted_indices
    before, pga = (X.data.copy(), X.indices.copy()), ConstantCurvaturePGA(name, 2)
    np.testing.assert_allclose(pga.fit_transform(X), pga.fit_transform(X.toarray()), atol=1e-7)
    assert_array_equal(before, (X.data, X.indices))


@pytest.mark.parametrize(
    "space, X, message",
    [
        ("cone", [[1, 0]], "none of the names"),
        ("sphere", [1, 0], "Reshape"),
        ("sphere", [[1]], "2"),
    ],
)
def test_mistakes(space, X, message):
    with pytest.raises(ValueError, match=message):
        ConstantCurvaturePGA(space).fit(X)


@pytest.mark.parametrize("center", ["mean", "free"])
@pytest.mark.parametrize("name", ["sphere", "categorical", "euclidean", "ball", "projective"])
def test_the_sparse_tag_tells_whether_sparse_rows_are_taken(name, center):
    space, X = example(name)
    pga = ConstantCurvaturePGA(space, 1, center=center)
    try:
        taken = bool(pga.fit(sparse.csr_array(X)))
    except TypeError:
        taken = False
    assert get_tags(pga).input_tags.sparse == taken
