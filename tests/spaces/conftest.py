import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="module")
def serial_blas():
    """Matrix logarithms are ten times slower while test processes fight over BLAS's threads."""
    with threadpool_limits(1):
        yield
