import re
import sys
import threading

import pytest

import bayesgam as bg
from bayesgam import progress
from bayesgam.results.evaluation import bands


@pytest.fixture
def watched(monkeypatch):
    monkeypatch.setattr(progress, "is_watched", lambda: True)
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(progress, "_REFRESH", 0.001)


def shown_during(work, monkeypatch, capsys):
    """All that is written, where the work stops at each stage until that has been painted."""
    painted, set_stage = threading.Semaphore(0), progress._Task.set_stage

    def paint(*words, **options):
        print(*words, **options)
        painted.release()

    def set_and_wait(task, *arguments):
        set_stage(task, *arguments)
        while painted.acquire(blocking=False):
            pass
        assert painted.acquire(timeout=30) and painted.acquire(timeout=30)

    monkeypatch.setattr(progress, "print", paint, raising=False)
    monkeypatch.setattr(progress._Task, "set_stage", set_and_wait)
    work()
    return capsys.readouterr().err


def test_long_work_says_how_far_it_has_come(data, watched, monkeypatch, capsys):
    model = bg.GAM("y ~ s(x)", data)
    monkeypatch.setattr(bands, "_CHUNK", 1000)
    for work, line in [
        (model.fit, r"Fitting: step 2, \d+ s"),
        (model.fit().predict, r"Predicting: chunk 2 of 2, \d+ s"),
        (lambda: model.cross_validate(2), r"Cross-validating: fold 2 of 2, step 1, \d+ s"),
    ]:
        with monkeypatch.context() as patch:
            written = shown_during(work, patch, capsys)
        assert re.search(line, written)
        assert re.search(r"\r +\r$", written) and "\n" not in written  # the line is wiped


def test_an_error_ends_the_display(watched):
    before = threading.active_count()
    with pytest.raises(ZeroDivisionError), progress.task("Dividing"):
        for number in progress.counted([1, 0], "number"):
            assert 1 / number
    assert threading.active_count() == before and progress._current.get() is None


def test_a_log_and_a_short_task_get_nothing(data, monkeypatch, capsys):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(progress, "PATIENCE", 0)
    bg.GAM("y ~ s(x)", data).fit()
    monkeypatch.setattr(progress, "PATIENCE", 600)
    monkeypatch.setattr(progress, "is_watched", lambda: True)
    bg.GAM("y ~ s(x)", data).fit()
    assert not capsys.readouterr().err
