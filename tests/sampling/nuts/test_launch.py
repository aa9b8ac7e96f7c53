"""A run of NUTS that cannot start, or that fails, gives a clear error and a clean exit."""

import dataclasses
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import bayesgam as bg
from bayesgam.sampling.nuts.launch import run_chains

NO_START = """
import numpy as np
import bayesgam as bg
from bayesgam.autodiff.jets import NumericOps

class Broken(bg.Family):
    name, links, support = "broken", ("identity",), "numbers"

    def log_density(self, ops, data, at):
        return -((data.y - at["mu"]) ** 2) / 2 + (np.nan if ops is not NumericOps else 0)

bg.register_family(Broken)
bg.GAM("Volume ~ Girth", bg.datasets.load("trees"), "broken").sample(seed=1)
"""


@pytest.fixture(scope="module")
def compiled():
    return (
        bg.GAM("Volume ~ Girth", bg.datasets.load("trees"))._model.prepared(None).sampler.compiled
    )


def test_kernels_that_cannot_start_do_not_blame_the_priors():
    model = bg.GAM("Volume ~ Girth", bg.datasets.load("trees"))
    sampler = model._model.prepared(None).sampler
    sampler.compiled = dataclasses.replace(
        sampler.compiled, initial_point_func=lambda seed: np.full(3, np.nan)
    )
    with pytest.raises(bg.ModelError, match="could not start: the log posterior is not") as caught:
        model.sample(seed=1)
    assert "prior" not in str(caught.value)


def test_no_chain_outlives_a_failure(compiled):
    first, at_work, tried = threading.Lock(), [], threading.Event()

    def start(seed):
        if threading.current_thread() is threading.main_thread():
            return compiled.initial_point_func(seed)
        if first.acquire(blocking=False):
            tried.wait(5)
            raise ValueError("no start")
        at_work.append(seed)
        tried.set()
        time.sleep(0.5)
        at_work.remove(seed)
        return np.full(3, np.nan)

    failing = dataclasses.replace(compiled, initial_point_func=start)
    with pytest.raises(bg.ModelError, match="NUTS stopped.*no start") as caught:
        run_chains(failing, "", [], chains=4, cores=2, seed=1, progress_bar=False)
    assert tried.is_set() and not at_work
    assert "\n" not in str(caught.value)


@pytest.mark.slow
def test_a_family_that_cannot_start_is_named_and_python_exits_cleanly():
    done = subprocess.run([sys.executable, "-c", NO_START], capture_output=True, text=True)
    message = done.stderr.splitlines()[-1]
    assert done.returncode == 1
    assert "NUTS could not start" in message and "family broken" in message
    assert "prior" not in message
