import pytest


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty label cache for each test."""
    monkeypatch.setenv("BPNN_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"
