"""The cache of compiled kernels."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import bayesgam as bg
from bayesgam import caches

PACKAGE = Path(bg.__file__).parent
CALLBACK = """
from bayesgam.caches import cached_callback
from toy import middle

STEP = middle.STEP

@cached_callback("int64(int64)", notice="Compiling.")
def callback(x):
    return x + STEP
"""


def test_the_sources_hold_all_that_the_kernels_compile():
    kernels = PACKAGE / "tape/kernels"
    expected = set(kernels.glob("[!_]*.py"))
    found = set(caches.sources(kernels / "interpreter.py"))
    assert expected <= found and PACKAGE / "model.py" not in found


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports afresh a callback that adds a constant, which lies two imports away from it."""
    (toy := tmp_path / "toy").mkdir()
    (toy / "callbacks.py").write_text(CALLBACK)
    (toy / "middle.py").write_text("from .far import STEP")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(caches, "_PACKAGE", toy)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def load(step, started=float("inf")):
        (toy / "far.py").write_text(f"STEP = {step}")
        monkeypatch.setattr(caches, "_IMPORTED", started)
        caches.source_digest.cache_clear()
        for name in ("toy", "toy.far", "toy.middle", "toy.callbacks"):
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module("toy.callbacks").callback

    return load


def test_a_change_to_any_source_compiles_again_and_leaves_no_litter(load, tmp_path):
    callbacks = [load(step) for step in (1, 1, 2, 2)]
    assert [callback.ctypes(10) for callback in callbacks] == [11, 11, 12, 12]
    assert [callback.cache_hits for callback in callbacks] == [0, 1, 0, 1]
    assert len(list(tmp_path.rglob("*.nb[ic]"))) == 2


def test_only_a_run_that_compiles_says_so(load, capsys):
    notices = []
    for step in (1, 1, 2):
        load(step)
        notices.append(capsys.readouterr().err)
    assert notices == ["Compiling.\n", "", "Compiling.\n"]


def test_sources_that_changed_under_a_running_process_are_not_cached(load, tmp_path):
    assert load(1, started=0).ctypes(10) == 11
    assert not list(tmp_path.rglob("*.nb[ic]"))


@pytest.mark.parametrize(("pattern", "share"), [("*.nbc", 0.5), ("*.nbi", 0.5), ("*.nbi", 0)])
def test_a_damaged_cache_is_replaced(pattern, share, load, tmp_path):
    load(1)
    file = next(tmp_path.rglob(pattern))
    os.truncate(file, int(share * file.stat().st_size))
    assert [(own.ctypes(10), own.cache_hits) for own in (load(1), load(1))] == [(11, 0), (11, 1)]


@pytest.mark.slow
def test_sampling_needs_no_writable_cache(tmp_path):
    """A file stands where each folder would go, which stops even root."""
    shutil.copytree(PACKAGE, tmp_path / "bayesgam", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "bayesgam/tape/kernels/__pycache__").touch()
    (blocked := tmp_path / "blocked").touch()
    folders = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    code = (
        "import bayesgam as bg; trees = bg.datasets.load('trees'); "
        "print(bg.GAM('Volume ~ Girth', trees).sample(seed=1).coefficients['Girth'])"
    )
    environment = os.environ | folders | {"PYTHONPATH": str(tmp_path), "PYTENSOR_FLAGS": ""}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(5.066, abs=0.03)  # by least squares
    assert not list(tmp_path.rglob("*.nb[ic]"))
