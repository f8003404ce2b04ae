"""geomstats takes its backend on import, so the cases run in a process of their own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize("backend, module", [("autograd", "autograd"), ("pytorch", "torch")])
def test_gradients_are_central_differences(backend, module, request):
    pytest.importorskip(module)
    cases = Path(__file__).with_name("gradient_cases.py")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider", cases],
        env=os.environ | {"GEOMSTATS_BACKEND": backend},
        cwd=request.config.rootpath,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout
