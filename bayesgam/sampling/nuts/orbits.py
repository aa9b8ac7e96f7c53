"""The trajectories of a wide model, which follow the orbits of the standard normal exactly.

A step is then an angle, and a trajectory makes its U-turn after half an orbit. One that falls just
short of that would be doubled for nothing, so a short trial run sets a limit on the depth.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesgam.libraries.imports import import_nutpie
from bayesgam.sampling.nuts.launch import Trace

# Three steps of 0.9 radians mix best. Longer ones would mirror the draws, and keep their size.
OPTIONS = {"exact_normal_trajectory": True, "max_step_size": 0.9}
_ENOUGH = 2.2  # radians in a trajectory
_DEEPEST = 4  # beyond which a few directions decide the steps, and need the U-turn to stop them
_TRIAL = {"tune": 50, "draws": 4, "maxdepth": _DEEPEST - 1, "progress_bar": False}


def are_available() -> bool:
    """Whether nutpie has these trajectories. Its last release for Python 3.11 does not."""
    settings = import_nutpie()._lib.PyNutsSettings.Diag(0)
    return hasattr(settings, "as_dict") and "trajectory_kind" in settings.as_dict()["settings"]


def depth_limit(run: Callable[..., Trace]) -> dict[str, Any]:
    """nutpie's option for the least depth that goes far enough, unless the steps are short."""
    step = float(run(**_TRIAL)["step_size"].mean())
    depth = int(np.ceil(np.log2(1 + _ENOUGH / step)))
    return {"maxdepth": depth} if depth <= _DEEPEST else {}
