"""Importing the package changes nothing in the process."""

import platform
import subprocess
import sys

import pytest

SCRIPT = """
import numpy as np
import geomstats_ccm

def resident():
    return int(open("/proc/self/statm").read().split()[1]) * 4096

before = resident()
arrays = [np.ones(2**21) for _ in range(20)]
last = arrays.pop()
del arrays
assert resident() - before < 3 * last.nbytes, resident() - before
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the allocator is another")
def test_freed_arrays_still_go_back_to_the_system():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
