"""`check()`: what is wrong with a fit, in plain words, and what to do next."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bayesgam.fitted import skewness
from bayesgam.fitted.draws import pareto_limit
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.results.checks.basis_dimension import basis_check
from bayesgam.results.checks.concurvity import concurvity
from bayesgam.results.checks.convergence import Convergence
from bayesgam.results.checks.influence import leverage
from bayesgam.results.checks.meshes import has_mesh, mesh_problems
from bayesgam.results.checks.point_masses import can_have_point_mass, point_mass_problems
from bayesgam.results.checks.quantile_shares import off_regions
from bayesgam.results.inference.goodness import residuals
from bayesgam.results.kinds import answerer_of
from bayesgam.results.text import Text
from bayesgam.state import Array
from bayesgam.terms.base import Role
from bayesgam.terms.penalty import adapts


@dataclass(frozen=True, repr=False)
class Check(Text):
    """What a fit's `check` found, which prints as a report.

    Attributes:
        findings: a DataFrame with a row for each finding, and the columns check, ok and message.
    """

    findings: pd.DataFrame

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return bool(self.findings["ok"].all())


def check(
    fitted: Fitted, convergence: Convergence | None = None, pareto_k: Array | None = None
) -> Check:
    basis, shares = (
        basis_check(fitted),
        concurvity(fitted),
    )
    found: list[tuple[str, bool, str]] = []

    def add(name: str, problems: list[str], otherwise: str) -> None:
        found.extend([(name, False, problem) for problem in problems] or [(name, True, otherwise)])

    if convergence is not None:
        add("Sampler", convergence.problems, convergence.line + ".")
        found += convergence.draws.findings
    elif isinstance(estimate := fitted.result, Estimate):
        failed = ["The fit did not converge. Simplify the model, lower k, or try another link."]
        add("Optimizer", failed * (not estimate.converged), f"Converged in {estimate.steps} steps.")
        found += estimate.findings
        found += skewness.findings(fitted)
    if len(basis):
        add("Basis dimension", _basis_problems(fitted, basis), "No sign that any k is too low.")
    if has_mesh(fitted):
        add("Mesh", mesh_problems(fitted), "It suits the range of each field.")
    groupings = [p.label for p in fitted.structure.placed if p.term.grouping]
    # An earlier response tells a shared predictor from this one's own terms.
    is_told = bool(fitted.structure.ties and fitted.structure.ties.repeated)
    if len(of_smooths := shares["observed"].drop(groupings, errors="ignore")) and not is_told:
        confounded = [
            f"The other terms can mimic {share:.0%} of {label}, so its own shape is poorly "
            "identified. Interpret the terms together, drop one, or use select=True."
            for label, share in of_smooths.items()
            if share > 0.8
        ]
        add("Concurvity", confounded, "No smooth is largely explained by the other terms.")
    if pareto_k is not None:
        limit = pareto_limit(len(fitted.belief().hyper))
        reason = f"Pareto k is above {limit:.2g}, so LOO is unreliable"
        problems = _influence(fitted, pareto_k > limit, reason)
        add("Pareto k", problems, f"The largest is {np.nanmax(pareto_k):.2f}, below {limit:.2g}.")
    elif convergence is None and not fitted.all_rows and not _follows_rows(fitted):
        leverages = leverage(fitted).to_numpy()
        problems = _influence(fitted, _is_decisive(fitted, leverages), "Leverage is high")
        add(
            "Leverage",
            problems,
            f"The largest is {leverages.max():.2f}, and no row decides the fit.",
        )
    family = fitted.structure.family
    if family.generative and not fitted.all_rows:
        add("Residuals", _residual_problems(fitted), "The quantile residuals look standard normal.")
        if can_have_point_mass(fitted):
            agreed = "No sign of too many zeros, or of a heap at another value."
            add("Point mass", point_mass_problems(fitted), agreed)
    if (probability := family.target_quantile) is not None and not fitted.all_rows:
        agreed = f"About {probability:.4g} of the rows lie below the fit in every region."
        add("Share below", _share_problems(fitted, probability), agreed)
    found += answerer_of(fitted).findings()
    lines: list[Any] = [
        f"{'ok     ' if ok else 'PROBLEM'} {name}: {message}" for name, ok, message in found
    ]
    tables = [("Basis dimension", basis), ("Concurvity", shares)]
    title = "Checks of " + ";  ".join(fitted.structure.formulas)
    return Check(title, lines + tables, pd.DataFrame(found, columns=["check", "ok", "message"]))


def _basis_problems(fitted: Fitted, table: pd.DataFrame) -> list[str]:
    problems = []
    # Wavelets use few of their degrees of freedom, even where their bins are too wide.
    sparse = [placed.label for placed in fitted.structure.placed if adapts(placed.term.penalty)]
    for label, (limit, edf, index, p_value) in table.iterrows():
        pattern = p_value < 0.01 and index < 1
        if (pattern and (edf > 0.7 * limit or label in sparse)) or (
            edf > 0.95 * limit and limit > edf + 1e-6 and limit > 4
        ):
            is_default = str(label).startswith("baseline(")  # of a Cox model, which has no k
            again = "a smooth of time in its place, and " * is_default
            problems.append(
                f"{label} uses {edf:.1f} of its {limit:.0f} degrees of freedom"
                f"{', and its residuals still show a pattern' * bool(pattern)}. Fit again with "
                f"{again}k doubled, and keep that if the edf grows."
            )
        elif pattern:
            problems.append(
                f"The residuals show a pattern along {label} (k-index {index:.2f}), though k is "
                "ample. Look for a missing term or autocorrelation."
            )
    return problems


def _follows_rows(fitted: Fitted) -> bool:
    """Whether a latent series is in part the rows' own noise, so that high leverage is its job."""
    series = [p for p in fitted.structure.placed if p.term.role is Role.LATENT]
    return sum(fitted.edf[placed] for placed in series) > 0.2 * len(fitted.data)


def _is_decisive(fitted: Fitted, leverage: Array) -> Array:
    """A mask of the rows that are fitted all but exactly, or that move their fit by 3 sd."""
    sigma = np.exp(fitted.structure.log_sigma(fitted.belief().hyper_centre))
    pull = np.abs(residuals(fitted, "deviance").to_numpy()) / sigma * np.sqrt(np.abs(leverage))
    return (leverage > 0.9) | (pull > 3 * (1 - leverage))


def _influence(fitted: Fitted, rows: Array, reason: str) -> list[str]:
    if not rows.any():
        return []
    return [
        f"{reason}: the fit leans heavily on {fitted.used_frame.name_rows(rows)}. Check the values "
        "there, transform a skewed covariate, or use a heavier-tailed family."
    ]


def _share_problems(fitted: Fitted, probability: float) -> list[str]:
    regions = off_regions(fitted, probability)
    if regions.empty:
        return []
    worst = "; ".join(
        f"{region.share:.2f} of {region.rows} rows where {region.Index}"
        for region in regions.head(3).itertuples()
    )
    return [
        f"The share of rows below the fit should be {probability:.4g}, but is {worst}. The "
        "estimate is biased there. Raise k, or add a smooth or an interaction."
    ]


def _residual_problems(fitted: Fitted) -> list[str]:
    family, values = fitted.structure.family, residuals(fitted, "quantile").to_numpy()
    df = max(len(values) - sum(fitted.edf.values()), 1)
    ratio = values @ values / df
    has_dispersion = any(p.name == "theta" or not family.two_part for p in family.parameters)
    if (
        family.discrete
        and not has_dispersion
        and ratio > 1.15
        and scipy.stats.chi2.sf(ratio * df, df) < 1e-3
    ):
        return [
            f"The residuals vary {ratio:.1f} times as much as {family.name} allows, so the bands "
            f"are too narrow. Use {family.overdispersion_remedy}."
        ]
    if len(values) >= 20 and scipy.stats.normaltest(values).pvalue < 1e-3:
        skew, kurtosis = scipy.stats.skew(values), scipy.stats.kurtosis(values)
        if abs(skew) > 0.5 or abs(kurtosis) > 1:
            return [
                f"The quantile residuals are not normal (skewness {skew:.1f}, excess kurtosis "
                f"{kurtosis:.1f}). See plot_checks(), and try another family or a formula for "
                "sigma."
            ]
    return []
