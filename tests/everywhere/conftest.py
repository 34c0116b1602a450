import pytest

from tests.everywhere.solvers import SOLVERS


@pytest.fixture(params=SOLVERS, ids=repr)
def solver(request):
    return request.param
