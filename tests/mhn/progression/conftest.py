import pytest

from tests.mhn.progression.brute import small_model
from torch_skl.mhn.progression import lattice, orders, risk


@pytest.fixture(params=["classical", "observation"])
def model(request):
    return small_model(request.param == "observation")


@pytest.fixture
def sampled(monkeypatch):
    """Treat every tumour as too heavy for an exact answer."""
    monkeypatch.setattr(lattice, "MAX_ORDERED_EVENTS", -1)
    monkeypatch.setattr(orders, "MAX_ORDERED_EVENTS", -1)
    monkeypatch.setattr(risk, "_MOST_SPARSE", -1)
