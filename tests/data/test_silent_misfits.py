"""Valid data whose fit would mean nothing get a warning, and sound data get none."""

import numpy as np
import pytest
from geomstats.datasets.utils import load_cells, load_hands, load_optical_nerves
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.poincare_polydisk import PoincarePolydisk
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from geomstats_ccm import PGA, PrincipalNestedSpheres, ProjectiveSpace
from geomstats_ccm.inference import linear_model
from tests import helpers
from tests.helpers import EVERYDAY, as_correlations, covariances, everyday, normal, scaled
from tests.spaces import general


def band_passed(damping=1e-5):
    spectra = np.fft.rfft(normal(12, 40, 60) + normal(12, 1, 60, seed=1))
    spectra[..., 10:] *= damping
    signals = np.fft.irfft(spectra)
    return as_correlations(signals @ signals.mT)


@pytest.mark.parametrize("space", ["spd", "correlation"])
def test_nearly_singular_matrices_warn_until_they_are_shrunk(space):
    X = band_passed()
    with pytest.warns(UserWarning, match="nearly singular.*Ledoit") as caught:
        PGA(space, 2).fit(X)
    shrunk = eval(str(caught[0].message).rpartition("pass ")[2][:-1], {"np": np, "X": X})
    assert as_correlations(PGA(space, 2).fit(shrunk).mean_).mean() < 0.9


def test_units_are_no_fault_and_a_refusal_is_about_all_rows():
    units = np.logspace(-9, 3, 6)
    PGA("spd", 2).fit(covariances() * units * units[:, None])
    X = band_passed()
    X[:2] = band_passed(0)[:2].round(4)
    with pytest.raises(ValueError, match="rows 0, 1.*Shrink all") as caught:
        PGA("correlation", 2).fit(X)
    assert "drop" not in str(caught.value).lower()


def specimens(n=40, dim=2):
    turns = np.linalg.qr(normal(n, dim, dim, seed=2))[0]
    turns[:, 0] *= np.linalg.det(turns)[:, None]
    return 20 + (3 * normal(12, dim, seed=1) + 0.15 * normal(n, 12, dim)) @ turns


@pytest.mark.parametrize("n, dim", [(40, 2), (40, 3), (5000, 2)])
def test_mirror_images_are_named(n, dim):
    X = specimens(n, dim)
    X[[0, 17, 21, n - 1], :, 0] *= -1
    with pytest.warns(UserWarning, match=f"rows 0, 17, 21, {n - 1}, a mirror image"):
        PGA("kendall", 2).fit(X)
    PGA("kendall", 2).fit(X, sample_weight=~np.isin(np.arange(n), [0, 17, 21, n - 1]))


@pytest.mark.parametrize("value", [-1, 0, -999])
def test_missing_landmarks_are_named(value):
    X = specimens()
    X[[3, 30], 7], X[8, [0, 5]] = value, value
    found = (
        f"rows 3, 30, landmark 7 missing, .* \\({value}, {value}\\); row 8, landmarks 0, 5 missing"
    )
    with pytest.warns(UserWarning, match=found):
        PGA("kendall", 2).fit(X)
    with pytest.warns(UserWarning, match=found):
        linear_model("kendall", X, "x", {"x": np.arange(40)}, n_resamples=9)


def test_swapped_landmarks_are_named():
    X = specimens()
    X[5, [2, 9]] = X[5, [9, 2]]
    with pytest.warns(UserWarning, match="row 5, landmarks 2, 9 out of place"):
        PGA("kendall", 2).fit(X)


@pytest.mark.filterwarnings("ignore:The Fréchet mean")
def test_sound_landmarks_stay_quiet():
    cells = [each[np.linspace(0, len(each) - 1, 20).astype(int)] for each in load_cells()[0]]
    two_species = specimens()
    two_species[:5] += 2 * normal(12, 2, seed=3)
    sets = [load_optical_nerves()[0], load_hands()[0], cells, two_species, normal(200, 3, 2)]
    for X in sets:
        assert PGA("kendall", 1).fit(X).n_components_ == 1


@pytest.mark.filterwarnings("ignore:The Fréchet mean")
@pytest.mark.parametrize("method", ["exact", "linearized"])
def test_one_rotation_that_turns_fully_round_warns(method):
    angles = np.linspace(0, 7, 100)[:, None]
    turns = Rotation.from_rotvec(angles * [0, 0, 1] + 0.01 * normal(100, 3))
    for space, X in [
        ("rotations", turns.as_matrix()),
        (SpecialOrthogonal(3, "vector"), turns.as_rotvec()),
        (SpecialOrthogonal(2, "vector"), angles),
    ]:
        pga = PGA(space, 1, method=method).fit(X[:30])
        for call in (pga.transform, pga.fit):
            with pytest.warns(UserWarning, match="half a turn"):
                call(X)


@pytest.mark.parametrize("axis", [[0, 0, 1], [0.6, 0, 0.8]])
@pytest.mark.parametrize("shape", [(24, 3, 3), (24, 1, 3, 3), (24, 2, 3, 3)])
def test_identities_and_half_turns_have_two_means(axis, shape):
    X = Rotation.from_rotvec(np.outer(np.arange(24) % 2 * np.pi, axis)).as_matrix()
    X = X if len(shape) == 3 else np.broadcast_to(X[:, None], shape)
    with pytest.warns(UserWarning, match="not unique"):
        PGA("rotations", 1).fit(X)


def axes_of_both_signs():
    X = everyday("directions", 41)[1]
    return NFoldManifold(ProjectiveSpace(2), 4), X * np.sign(normal(41, 4, 1, seed=3))


SIGNED = {name: lambda name=name: everyday(name) for name in EVERYDAY}
SIGNED |= {name: lambda name=name: helpers.example(name) for name in helpers.ALL_SPACES}
SIGNED |= {name: lambda name=name: general.example(name) for name in general.FLAT | general.OWN}
SIGNED["two parts"] = lambda: ("simplex", np.random.default_rng(0).dirichlet([3, 5], 40))
SIGNED["axes"] = axes_of_both_signs


@pytest.mark.parametrize("name", SIGNED)
def test_no_sign_depends_on_the_order_of_the_rows(name):
    space, X = SIGNED[name]()
    scores = PGA(space).fit_transform(X)[:, :4]
    for seed in range(4):
        order = np.random.default_rng(seed).permutation(len(X))
        assert_allclose(PGA(space).fit(X[order]).transform(X)[:, :4], scores, atol=1e-5)


def test_the_metric_inside_a_known_space_counts():
    space, X = general.example("polydisk")
    other = PoincarePolydisk(2)
    scaled(other.base_manifold, 4.0)
    variances = [PGA(each).fit(X).explained_variance_.sum() for each in (space, other)]
    assert variances[1] == pytest.approx(4 * variances[0], rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_nor_does_a_sign_of_nested_spheres(seed):
    space, X = helpers.example("categorical", seed=seed)
    orders = [np.random.default_rng(each).permutation(len(X)) for each in range(5)]
    first, *others = (PrincipalNestedSpheres(space).fit(X[each]).transform(X) for each in orders)
    assert_allclose(others, [first] * 4, atol=1e-6)


def test_nor_one_of_several_shapes_in_any_rotation():
    X = np.stack([specimens(), specimens()[::-1, ::-1]], axis=1)
    scores = PGA("kendall", 6).fit_transform(X)
    assert_allclose(PGA("kendall", 6).fit(X[::-1]).transform(X), scores, atol=1e-7)
