import pytest

from tests.analysis import cases


@pytest.fixture(scope="package")
def drifting_fit():
    model = cases.drifting()
    return model, cases.sample(model, chains=2, n_particles=4, filter="bootstrap", transitions=60)


@pytest.fixture
def model(drifting_fit):
    return drifting_fit[0]


@pytest.fixture
def idata(drifting_fit):
    """Four bootstrap particles: far too few for a fresh filter to give the right paths."""
    return drifting_fit[1].copy()
