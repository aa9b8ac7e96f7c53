import matplotlib.pyplot as plt
import pytest


@pytest.fixture(autouse=True)
def _leave_nothing_behind(tmp_path, monkeypatch):
    """Some questions write files, and some open figures."""
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")
