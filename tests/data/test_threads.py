"""The cases on BLAS run in fresh processes, where nothing has touched its threads yet."""

import os
import subprocess
import sys
import threading
import time

import pytest

from geomstats_ccm._data import threads
from geomstats_ccm._data.threads import for_each, kept_threads

START = """
import threading
from concurrent.futures import ThreadPoolExecutor
from geomstats.geometry.hypersphere import Hypersphere
from threadpoolctl import threadpool_info, threadpool_limits
from geomstats_ccm import ConstantCurvaturePGA
from geomstats_ccm._reporting import Progress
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


def test_results_are_taken_in_order_though_they_come_out_of_it():
    taken, second_done = [], threading.Event()

    def work(item):
        if item == 0:
            assert second_done.wait(30)
        if item == 2:
            second_done.set()
        return item

    for_each(work, range(20), taken.append, 3)
    assert taken == list(range(20))


def test_the_first_item_s_error_is_raised_and_no_thread_is_left():
    before, later_failed, begun = threading.active_count(), threading.Event(), []

    def work(item):
        begun.append(item)
        if item == 0:
            assert later_failed.wait(30)
        later_failed.set()
        raise ValueError(f"item {item}")

    with pytest.raises(ValueError, match="item 0"):
        for_each(work, range(20), print, 2)
    assert sorted(begun) == [0, 1]
    assert threading.active_count() == before


def helpers_of_a_pass():
    both = threading.Barrier(2, timeout=30)
    seen = []
    for_each(lambda _: (both.wait(), threading.current_thread())[1], range(2), seen.append, 2)
    return set(seen) - {threading.current_thread()}


def test_passes_share_their_threads_until_the_outermost_block_ends():
    with pytest.raises(KeyError), kept_threads():
        (helper,) = helpers_of_a_pass()
        assert helper.is_alive() and helpers_of_a_pass() == {helper}
        raise KeyError
    assert not helper.is_alive()
    (later,) = helpers_of_a_pass()
    assert not later.is_alive()


def test_an_interrupted_pass_waits_for_the_item_in_another_thread_s_hand():
    main, both, ended = threading.current_thread(), threading.Barrier(2, timeout=30), []

    def work(item):
        both.wait()
        if threading.current_thread() is main:
            raise KeyboardInterrupt
        time.sleep(0.1)
        ended.append(item)

    with kept_threads():
        with pytest.raises(KeyboardInterrupt):
            for_each(work, range(20), print, 2)
        assert len(ended) == 1


@pytest.mark.parametrize("limit, count", [("", 6), ("3", 3)])
def test_without_a_known_blas_passes_use_the_cores(limit, count, monkeypatch):
    monkeypatch.setattr(threads, "_libraries", lambda: ([], []))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(6), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    assert threads.thread_count() == count
