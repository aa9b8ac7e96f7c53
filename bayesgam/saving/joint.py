"""The responses of a joint model as one set of ArviZ groups."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np
import xarray as xr

from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.imputations import Imputations
from bayesgam.fitted.joint import JointFitted
from bayesgam.results.joint.correlations import cross_correlations

_OF_A_RUN = ("sample_stats", "log_prior")  # the groups that tied responses have in common


def prefixes(names: Iterable[str]) -> dict[str, str]:
    """What begins the names of each response's variables, in a form that files and PyMC allow."""
    found: dict[str, str] = {}
    for number, name in enumerate(names, 1):
        prefix = re.sub(r"\W+", "_", name).strip("_") + "_"
        found[name] = f"{prefix}{number}_" if prefix in found.values() else prefix
    return found


def by_prefix(fitted: Fitted | JointFitted | Imputations) -> dict[str, Fitted]:
    if isinstance(fitted, Fitted):
        return {"": fitted}
    return {prefix: fitted.responses[name] for name, prefix in prefixes(fitted.responses).items()}


def joint_groups(
    joint: JointFitted, groups_of: Callable[[Fitted], dict[str, xr.Dataset]]
) -> dict[str, xr.Dataset]:
    """Each response's groups, with its prefix before each variable and dimension."""
    found, leaders = defaultdict(list), [names[0] for names in joint.sets]
    for name, prefix in prefixes(joint.responses).items():
        for group, dataset in groups_of(joint.responses[name]).items():
            if group in _OF_A_RUN and name not in leaders:
                continue
            is_only_run = group in _OF_A_RUN and len(leaders) == 1
            names = set() if is_only_run else {*dataset.variables} - {"chain", "draw"}
            found[group].append(dataset.rename({key: f"{prefix}{key}" for key in names}))
    merged = {
        group: xr.merge(parts, compat="override", join="exact", combine_attrs="override")
        for group, parts in found.items()
    }
    if (statistics := merged.get("sample_stats")) is not None and "diverging" not in statistics:
        flags = [values for key, values in statistics.items() if str(key).endswith("_diverging")]
        statistics["diverging"] = xr.concat(flags, "run").any("run")
    hyper = {name: fitted.result.hyper for name, fitted in joint.responses.items()}
    if (group := "mode" if joint.is_mode else "posterior") in merged and (
        across := cross_correlations(joint, hyper)
    ):
        values = np.stack(list(across.values()), axis=-1)
        values = values[None, None] if joint.is_mode else values
        dims = "chain", "draw", "pair"
        merged[group]["correlation"] = xr.DataArray(values, {"pair": list(across)}, dims)
    return merged
