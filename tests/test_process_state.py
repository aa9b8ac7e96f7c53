"""Calls leave the process as they found it, though they come from several threads at once."""

import contextlib
import gc
import logging
import os
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
import threadpoolctl

import bayesgam as bg
from bayesgam import caches, progress
from bayesgam.errors import collected_warnings, warn
from bayesgam.importing import collector_paused
from bayesgam.threads import blas_threads, in_threads


def blas_limits():
    found = threadpoolctl.threadpool_info()
    return [library["num_threads"] for library in found if library["user_api"] == "blas"]


def process_state():
    return {
        "filters": list(warnings.filters),
        "showing": (warnings.showwarning, warnings._showwarnmsg_impl),
        "blas": blas_limits(),
        "collector": gc.isenabled(),
        "environment": dict(os.environ),
        "logging": (logging.root.level, logging.root.manager.disable),
        "errors": np.geterr(),
        "random": str(np.random.get_state()),
        "matplotlib": dict(mpl.rcParams),
        "figures": plt.get_fignums(),
    }


@pytest.fixture
def two_blas_threads():
    """Set from a thread that ends, since threadpoolctl lets only the one that set it change it."""

    def set_limits(limits):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpoolctl.threadpool_limits, limits, "blas").result()

    before = max(blas_limits(), default=1)
    set_limits(2)
    yield
    set_limits(before)


def overlap(block):
    """Two threads enter a block in turn, and the first leaves first. Both live to the end.

    It gives the state that the second has once it is alone, and the state afterwards.
    """
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        first, second = block(), block()
        one.submit(first.__enter__).result()
        entered = other.submit(second.__enter__)
        with contextlib.suppress(TimeoutError):  # it may have to wait for the first
            entered.result(0.2)
        one.submit(first.__exit__, None, None, None).result()
        entered.result()
        inside = other.submit(process_state).result()
        other.submit(second.__exit__, None, None, None).result()
        return inside, process_state()


@pytest.mark.parametrize("block", [blas_threads, collector_paused, caches.spare_cache_folders])
def test_overlapping_blocks_put_their_setting_back(block, two_blas_threads, monkeypatch):
    monkeypatch.setattr(caches, "_is_writable", lambda folder: False)
    before = process_state()
    assert overlap(block)[1] == before


def test_the_limit_of_blas_holds_until_the_last_caller_leaves(two_blas_threads):
    threads = threading.active_count()
    assert set(overlap(blas_threads)[0]["blas"]) <= {1}
    assert set(blas_limits()) <= {2} and threading.active_count() <= threads


def test_many_callers_leave_blas_as_it_was(two_blas_threads):
    def call(number):
        with blas_threads(), blas_threads():
            time.sleep(number % 3 / 10_000)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(call, range(100)))
    assert set(blas_limits()) <= {2}


def test_a_warning_is_heard_while_another_thread_collects_its_own():
    with ThreadPoolExecutor(1) as pool:
        block = collected_warnings()
        collected = pool.submit(block.__enter__).result()
        with pytest.warns(bg.BayesGAMWarning, match="mine"):
            warn("mine")
        pool.submit(block.__exit__, None, None, None).result()
    assert not collected


def test_workers_have_the_context_of_their_caller():
    def work(number):
        warn(f"number {number}")
        return np.geterr()["divide"]

    with collected_warnings() as collected, np.errstate(divide="raise"):
        assert list(in_threads(work, [1, 2])) == ["raise"] * 2
    assert sorted(said.message for said in collected) == ["number 1", "number 2"]


def test_two_tasks_take_turns_at_the_progress_line(monkeypatch):
    painted, painting = [], threading.Semaphore(0)

    def paint(task, start):
        painted.append(task.name)
        painting.release()
        task.ended.wait()

    monkeypatch.setattr(progress, "_paint", paint)
    monkeypatch.setattr(progress, "is_watched", lambda: True)
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    monkeypatch.setattr(progress, "_REFRESH", 0.01)
    with ThreadPoolExecutor(1) as pool:
        second = progress.task("second")
        with progress.task("first"):
            assert painting.acquire(timeout=30)
            pool.submit(second.__enter__).result()
            assert not painting.acquire(timeout=0.1)
        assert painting.acquire(timeout=30)
        pool.submit(second.__exit__, None, None, None).result()
    assert painted == ["first", "second"]


def from_threads(analyse, arguments):
    """Checks that the answers are those of one thread, and that the process is unchanged."""
    alone = [analyse(argument) for argument in arguments]  # which also does the imports
    before = process_state()
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(analyse, arguments))
    assert process_state() == before
    np.testing.assert_allclose(together, alone, rtol=1e-6)


def test_cross_validation_from_two_threads(data):
    def analyse(size):
        model = bg.GAM(f"y ~ s(x, k={size}) + f", data)
        model.cross_validate(2)
        return model.fit().edf_total

    from_threads(analyse, [5, 6])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesgam.BayesGAMWarning")
def test_a_whole_analysis_of_one_model_from_two_threads(data, tmp_path):
    model = bg.GAM("y ~ s(x) + z", data)

    def analyse(seed):
        posterior = model.sample(300, seed=seed)
        model.sample_prior(50, seed)
        posterior.loo()
        posterior.report(tmp_path / f"{seed}.html")
        posterior.save(tmp_path / f"{seed}.nc")
        return bg.load(tmp_path / f"{seed}.nc").edf_total

    with plt.ion():
        from_threads(analyse, [1, 2])


IMPORTING = """
import sys, warnings
from bayesgam.libraries.imports import import_arviz, import_nutpie

seen = set()  # what any other thread would get, at each import that nutpie makes
sys.addaudithook(lambda event, _: event == "import" and seen.add(sys.modules.get("arviz")))
finders = list(sys.meta_path)
import_nutpie()
assert seen == {None} and "arviz" not in sys.modules and sys.meta_path == finders
with warnings.catch_warnings(record=True) as caught:
    assert sys.modules["nutpie.sample"].arviz.from_dict is import_arviz().from_dict
    assert not caught and "ArviZ" not in str(warnings.filters)
"""


@pytest.mark.slow
def test_only_nutpie_sees_the_stand_in_for_arviz(tmp_path):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}  # so that ArviZ 0.23 speaks up
    run = subprocess.run([sys.executable, "-c", IMPORTING], env=environment, capture_output=True)
    assert run.returncode == 0, run.stderr.decode()
