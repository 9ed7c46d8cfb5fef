import pytest

from aoifast._simulation import backends


@pytest.fixture(params=backends.available())
def backend(request, monkeypatch):
    """Runs a test once on each build that this machine has."""
    monkeypatch.setenv("AOIFAST_SIMD", request.param)
    return backends.selected()
