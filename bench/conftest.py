import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True)
def _one_blas_thread():
    """Rivals get one core each, unless a benchmark asks for more."""
    with threadpool_limits(1):
        yield
