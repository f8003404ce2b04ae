"""The cases on BLAS run in fresh processes, where nothing has touched its threads yet."""

import os
import subprocess
import sys

import pytest
from geomstats.geometry.hypersphere import Hypersphere
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

from geomstats_ccm import ConstantCurvaturePGA
from tests.helpers import cloud

START = """
import threading
from concurrent.futures import ThreadPoolExecutor
from geomstats.geometry.hypersphere import Hypersphere
from threadpoolctl import threadpool_info, threadpool_limits
from geomstats_ccm import ConstantCurvaturePGA
from tests.helpers import cloud

space, X = cloud(Hypersphere, 20, 30_000)
fit = lambda: ConstantCurvaturePGA(space, 1).fit(X)
counts = lambda: {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}
assert counts() == {2}
"""

OVERLAPPING = """
with ThreadPoolExecutor(3) as pool:
    means = list(pool.map(lambda _: fit().mean_, range(12)))
assert counts() == {2} and all(abs(each - means[0]).max() < 1e-12 for each in means)
"""

LIMITS = """
def limited():
    with threadpool_limits(1):
        inside = counts()
        fit()
        return inside, counts()

fit()
assert counts() == {2}
with ThreadPoolExecutor(1) as pool:
    assert pool.submit(limited).result() == ({1}, {1})
    pool.submit(fit).result()
    assert limited() == ({1}, {1})
assert counts() == {2} and threading.active_count() == 1
"""


@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="BLAS has one thread here")
@pytest.mark.parametrize("script", [OVERLAPPING, LIMITS], ids=["overlapping fits", "limits"])
def test_a_fit_leaves_the_threads_as_it_found_them(script, request):
    names = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"
    subprocess.run(
        [sys.executable, "-c", START + script],
        env=os.environ | dict.fromkeys(names, "2"),
        cwd=request.config.rootpath,
        check=True,
    )


def test_the_result_does_not_depend_on_the_threads_and_the_first_bad_row_is_named():
    space, X = cloud(Hypersphere, 20, 100_000)
    pga = ConstantCurvaturePGA(space, 2).fit(X)
    with threadpool_limits(1):
        assert_allclose(
            ConstantCurvaturePGA(space, 2).fit_transform(X), pga.transform(X), atol=1e-7
        )
    X[[40_000, 99_000]] *= 2
    with pytest.raises(ValueError, match="row 40000"):
        pga.transform(X)
