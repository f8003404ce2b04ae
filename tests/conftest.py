import os

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def two_threads():
    """The limit on threads under which the manual's figures for memory hold."""
    with threadpool_limits(2):
        yield


@pytest.fixture
def one_gigabyte(monkeypatch):
    """A machine with so much memory."""
    pages = {"SC_PHYS_PAGES": 10**6, "SC_PAGE_SIZE": 1000}
    monkeypatch.setattr(os, "sysconf", lambda name, own=os.sysconf: pages.get(name) or own(name))
