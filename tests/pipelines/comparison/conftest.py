import pytest

from ressm_pipelines.comparison import cache


@pytest.fixture
def cached_helpers(monkeypatch):
    """Let the cache keep what `Values` gives, since that transformer counts its fits."""
    monkeypatch.setattr(cache, "_LIBRARIES", (*cache._LIBRARIES, "comparison_helpers"))
