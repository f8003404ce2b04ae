"""Each case runs in a fresh process, where nothing has touched BLAS's threads yet."""

import os
import subprocess
import sys

import pytest

START = """
import threading
from concurrent.futures import ThreadPoolExecutor
from geomstats.geometry.hypersphere import Hypersphere
from threadpoolctl import threadpool_info, threadpool_limits
from geomstats_ccm import ConstantCurvaturePGA
from geomstats_ccm._estimator.reporting import Progress
from tests.helpers import cloud

space, X = cloud(Hypersphere, 20, 30_000)
fit = lambda: ConstantCurvaturePGA(space, 1).fit(X)
counts = lambda: {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}
assert counts() == {2}
"""

OVERLAPPING = """
# The fit that begins first also ends first.
first_in, both_in, first_out = (threading.Event() for _ in range(3))
role, held = threading.local(), []

def enter(progress, stage):
    held.append(counts())
    if role.first:
        first_in.set(), both_in.wait(60)
    else:
        both_in.set(), first_out.wait(60)

def run(first):
    role.first = first
    first or first_in.wait(60)
    fit()
    first_out.set()

Progress.enter = enter
with ThreadPoolExecutor(2) as pool:
    list(pool.map(run, [True, False]))
    assert counts() == {2} and all(each == {1} for each in held)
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
