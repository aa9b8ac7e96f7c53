import pytest

from bayesgam.assembly import plan, subsample


@pytest.fixture
def chunked(monkeypatch):
    """Call it, and data count as large from 10,000 rows."""

    def lower_the_thresholds():
        monkeypatch.setattr(plan, "MOST_ROWS_IN_MEMORY", 10_000)
        monkeypatch.setattr(subsample, "SAMPLE", 2_000)

    return lower_the_thresholds
