import pytest


@pytest.fixture
def trust_own_zarr_store(monkeypatch):
    """PyMC 5's Zarr trace reads its own pickles back, which recent numcodecs must be told to allow.

    Use it only in a test that writes every byte of the store itself.
    """
    pickles = pytest.importorskip("numcodecs.pickles")
    monkeypatch.setattr(pickles, "ALLOW_UNSAFE_PICKLE_DECODE", True, raising=False)
