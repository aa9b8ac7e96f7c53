"""The variance components, the summary and the checks of a whole joint model."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.joint import JointFitted
from bayesgam.predictors.labels import numbered
from bayesgam.results.checks import rhat_and_ess
from bayesgam.results.checks.convergence import RHAT_LIMIT, Convergence
from bayesgam.results.checks.report import Check
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.inference import goodness, parameters, summary
from bayesgam.results.joint.correlations import cross_correlations
from bayesgam.results.text import Text
from bayesgam.state import Array


def marked(label: str, response: str) -> str:
    """A response's label of a term or a component, as the whole model has it."""
    if label.startswith("loading ["):
        return label
    kind, rest = re.fullmatch(r"(?s)(sd |cor |)(.*)", label).groups()  # type: ignore[union-attr]
    return f"{kind}[{response}] {rest}"


def _cross_table(joint: JointFitted, names: Sequence[str], interval: Interval) -> pd.DataFrame:
    if not joint.is_mode:
        hyper = {name: joint.responses[name].belief().hyper for name in names}
        return parameters.table_of_draws(cross_correlations(joint, hyper), interval)
    roots = {name: joint.hyper_roots[name] for name in names}
    # In these coordinates each step is small, even along a direction that the data leave flat.
    sizes = np.maximum(np.linalg.norm(np.vstack(list(roots.values())), axis=0), 1)

    def function(noise: Array) -> dict[str, Array]:
        hyper = {k: joint.responses[k].result.hyper + noise @ (roots[k] / sizes).T for k in names}
        return cross_correlations(joint, hyper)

    return parameters.delta_table(function, 0 * sizes, np.diag(sizes**2), {}, interval)


def _repeated(fitted: Fitted) -> list[str]:
    """The components of shared terms that are only a loading times those of an earlier use."""
    structure, found = fitted.structure, []
    for placed in structure.penalized:
        if structure.ties and placed.label in structure.ties.repeated:
            names = [structure.hyper_names[place] for place in placed.hyper]
            found += [*names, *(f"sd {name}" for name in names)]
            if placed.term.penalty and (correlated := placed.term.penalty.correlated):
                tag = structure.prior_tag(placed.predictor)
                found += [f"cor {numbered(pair, tag)}" for pair in correlated.pairs]
    return found


def _joined(
    joint: JointFitted, own: Mapping[str, pd.DataFrame], interval: Interval
) -> pd.DataFrame:
    tables = []
    for name, table in own.items():
        table = table.drop(_repeated(joint.responses[name]), errors="ignore")
        tables.append(table.rename(index=lambda label, name=name: marked(label, name)))
    tables += [_cross_table(joint, names, interval) for names in joint.sets if names[1:]]
    result = pd.concat([table for table in tables if len(table)] or tables[:1])
    result.attrs = {"label": "Variance components", "covariates": []}
    return result


def variance_components(joint: JointFitted, interval: Interval) -> pd.DataFrame:
    own = {k: parameters.variance_components(fit, interval) for k, fit in joint.responses.items()}
    return _joined(joint, own, interval)


def cross_diagnostics(joint: JointFitted) -> pd.DataFrame:
    """R-hat and the effective sample sizes of a posterior's `cross_correlations`."""
    found = cross_correlations(joint, {k: fit.result.hyper for k, fit in joint.responses.items()})
    rows = [rhat_and_ess.diagnose(values[..., None])[0] for values in found.values()]
    return pd.DataFrame(rows, list(found), rhat_and_ess.COLUMNS, dtype=float)


def cross_problems(joint: JointFitted) -> list[str]:
    r_hats = cross_diagnostics(joint)["r_hat"]
    return [
        f"The chains disagree on {name} (R-hat {value:.3f}, above {RHAT_LIMIT}). Sample again with "
        "more draws."
        for name, value in r_hats[r_hats > RHAT_LIMIT].nlargest(1).items()
    ]


def score(joint: JointFitted) -> float:
    """Of a mode. Each response has that of its whole set."""
    results = [joint.responses[names[0]].result for names in joint.sets]
    return sum(result.score for result in results if isinstance(result, Estimate))


def aic(joint: JointFitted) -> float:
    return sum(goodness.aic(fitted) for fitted in joint.responses.values())


def summarize(
    joint: JointFitted, interval: Interval, convergence: Mapping[str, Convergence]
) -> Text:
    """`convergence` has each response's, unless the fit is a mode."""
    contents = {
        name: summary.posterior_contents(fitted, interval, convergence[name])
        if convergence
        else summary.mode_contents(fitted, interval)
        for name, fitted in joint.responses.items()
    }
    parts: list[str | tuple[str, pd.DataFrame]] = [next(iter(contents.values())).lines[0]]
    if isinstance(result := next(iter(joint.responses.values())).result, Estimate):
        whole = "" if np.isnan(value := aic(joint)) else f", AIC {value:.6g}"
        gamma = f" with gamma = {result.gamma:g}" * (result.gamma != 1)
        parts = [f"Fitted by {result.method}{gamma}: score {score(joint):.7g}{whole}"]
    if joint.causes:
        causes = ", ".join(joint.causes)
        parts.append(f"Competing risks: {causes}. The level '{joint.censoring}' is censoring")
    for name, each in contents.items():
        fitted = joint.responses[name]
        head = [*summary.describe_response(fitted), summary.describe_fit(fitted)]
        parts += [f"[{name}] " + ". ".join(head) + ".", *each.lines[1:]]
        parts += [(f"[{name}] Parametric coefficients", each.coefficients)]
        parts += [(f"[{name}] Smooth terms", each.terms)]
    components = _joined(joint, {k: each.components for k, each in contents.items()}, interval)
    if convergence:
        components.update(cross_diagnostics(joint).rename(columns={"ess_bulk": "ess"}))
    parts += [*summary.shown_components(components), f"Intervals hold {100 * interval.prob:g}%."]
    return Text(";  ".join(joint.formulas), parts)


def joined_checks(joint: JointFitted, checks: Mapping[str, Check]) -> Check:
    """All responses' checks as one."""
    findings = [
        each.findings.assign(check=f"[{name}] " + each.findings["check"])
        for name, each in checks.items()
    ]
    if problems := [] if joint.is_mode else cross_problems(joint):
        row = {"check": "Sampler", "ok": False, "message": problems}
        findings.append(pd.DataFrame(row))
    table = pd.concat(findings, ignore_index=True)
    parts: list[str | tuple[str, pd.DataFrame]] = [
        f"{'ok     ' if row.ok else 'PROBLEM'} {row.check}: {row.message}"
        for row in table.itertuples()
    ]
    for name, each in checks.items():
        parts += [(f"[{name}] {title}", found) for title, found in each.tables.items()]
    return Check("Checks of " + ";  ".join(joint.formulas), parts, table)
