"""The pooled variance components, of one response or of a joint model."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesgam.families.links import Link
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.joint import JointFitted
from bayesgam.results.evaluation.bands import COLUMNS, Interval, describe
from bayesgam.results.inference import parameters
from bayesgam.results.joint import tables as joint_tables
from bayesgam.results.joint.correlations import cross_correlations
from bayesgam.results.pooling.coefficients import SHARE
from bayesgam.results.pooling.joined_draws import JoinedBelief
from bayesgam.results.pooling.rules import Rubin
from bayesgam.state import Array


def variance_components(fits: Sequence[Fitted], interval: Interval) -> pd.DataFrame:
    """With a column for the share of variance that is due to the gaps."""
    tables = [parameters.variance_components(fitted, interval) for fitted in fits]
    belief = JoinedBelief([fitted.belief() for fitted in fits])
    if belief.of_modes:
        return _of_modes(tables, parameters.component_links(fits[0].structure), interval)
    draws = [parameters.components(fitted.structure, fitted.belief().hyper) for fitted in fits]
    return _of_posteriors(tables, draws, belief, interval)


def joint_components(fits: Sequence[JointFitted], interval: Interval) -> pd.DataFrame:
    tables = [joint_tables.variance_components(joint, interval) for joint in fits]
    if fits[0].is_mode:
        links = {
            joint_tables.marked(name, response): link
            for response, fitted in fits[0].responses.items()
            for name, link in parameters.component_links(fitted.structure).items()
        }
        return _of_modes(tables, links, interval)
    belief = JoinedBelief([next(iter(joint.responses.values())).belief() for joint in fits])
    return _of_posteriors(tables, [_joint_draws(joint) for joint in fits], belief, interval)


def _joint_draws(joint: JointFitted) -> dict[str, Array]:
    hyper = {name: fitted.belief().hyper for name, fitted in joint.responses.items()}
    return cross_correlations(joint, hyper) | {
        joint_tables.marked(name, response): values
        for response, fitted in joint.responses.items()
        for name, values in parameters.components(fitted.structure, hyper[response]).items()
    }


def _common(tables: Sequence[pd.DataFrame]) -> tuple[list[str], Array, Array]:
    """The components that all fits have, with their means and sds as tables by components."""
    names = [name for name in tables[0].index if all(name in table.index for table in tables)]
    means, sds = (np.array([t.loc[names, key] for t in tables]) for key in ("mean", "sd"))
    return names, means, sds


def _as_table(rows: object, names: list[str], like: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame(rows, names, [*COLUMNS, SHARE], dtype=float)
    table.attrs = dict(like.attrs)
    return table


def _of_posteriors(
    tables: Sequence[pd.DataFrame],
    draws: Sequence[Mapping[str, Array]],
    belief: JoinedBelief,
    interval: Interval,
) -> pd.DataFrame:
    names, means, sds = _common(tables)
    if not names:
        return _as_table(None, names, tables[0])
    joined = belief.mixed(lambda k: np.array([draws[k][name] for name in names]))
    rows = np.column_stack([describe(joined, interval), Rubin.of(means, sds).share])
    return _as_table(rows, names, tables[0])


def _of_modes(
    tables: Sequence[pd.DataFrame], links: Mapping[str, Link], interval: Interval
) -> pd.DataFrame:
    names, means, sds = _common(tables)
    rows = [
        _on_link(means[:, k], sds[:, k], parameters.link_of(name, links), interval.prob)
        for k, name in enumerate(names)
    ]
    return _as_table(rows, names, tables[0])


@np.errstate(all="ignore")
def _on_link(means: Array, sds: Array, link: Link, prob: float) -> list[float]:
    """One component's row.

    An estimate at a bound has no sd, and on the link's scale it would decide the mean alone. Then
    the row has only the plain mean.
    """
    centres = link(means)
    pooled = Rubin.of(centres, sds / link.slope(centres))
    if not np.isfinite(pooled.sd):
        return [means.mean(), np.nan, np.nan, np.nan, np.nan]
    centre, half = np.asarray(pooled.mean), pooled.half_width(prob, np.inf)
    mean, lower, upper = link.inverse(centre + half * np.array([0, -1, 1]))
    return [mean, float(pooled.sd * link.slope(centre)), lower, upper, float(pooled.share)]
