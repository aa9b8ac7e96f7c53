"""Every public question, with its arguments, the cases that it applies to, and its true answer.

A question's name starts with that of its method. `needs` lists the traits that a case must have,
and with a minus those that it must lack:

    continuous     it has centiles              mean        `predict` gives the response's mean
    times          times to an event            maxima      it has return levels
    relative       a Cox model                  partial     a partial likelihood
    strata         a baseline for each level    drifting    an effect changes with time
    categories     the response is a category   ordered     those categories have an order
    several        several linear predictors    mixed       rows of different families
    censored       some rows are censored       truncated   some rows were never recorded
    quasi          a quasi-likelihood           pearson     a mode has Pearson's scale
    least_squares  it has Mallows' Cp           uncentred   its term shares the intercept's level
    rough          its curve has no derivative  monotone    its curve has no peak
    levels         a curve for each level of f  lags        a distributed lag
    components     a pcr() term                 constrained it has constraints
    nonlinear      its mean is an expression   tied        it has shared(), (1 | p | g) or rr()
    factors        it has rr()                 unknown     it has mi(), and so is tied too

It also has each of "curve", "along", "grouping" and "constants" that it states. A question may
narrow its cases further, by `suits`.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from conformance.case import LAGS

CENTILES = [0.1, 0.5, 0.9]
TIMES = [0.4, 0.9]
PERIOD = 20
ENDS = [0.2, 0.8]  # of a contrast in z, or in the lagged exposure
COMPARABLE = "mean -categories -several -mixed -censored -truncated -quasi -relative"


@dataclass(frozen=True)
class Question:
    """`arguments` and `truth` are functions of a `Study`, and `read` is one of the result.

    Attributes:
        source: "exact" where a mode has a formula, and "draws" where it has Monte Carlo error.
        per_unit: 1 for a slope in a covariate, and 2 for a second derivative.
        by_row: whether the result has a row for each of the data's.
        asked_of: "mode", "posterior" or "both".
        simulated_truth: whether `truth` sums up `true_responses`, and so has an error of its own.
        size: what a plain number's changes are measured against, if not itself.
        suits: whether a case that has the traits gets the question.
    """

    name: str
    arguments: Callable = lambda s: {}
    needs: str = ""
    truth: Callable | None = None
    source: str = "draws"
    per_unit: int = 0
    by_row: bool = False
    read: Callable = lambda result, s: result
    asked_of: str = "both"
    simulated_truth: bool = False
    size: float | None = None
    suits: Callable = lambda case: True

    @property
    def method(self):
        return self.name.split()[0]

    def applies_to(self, case):
        return self.suits(case) and all(
            case.has(need.lstrip("-")) != need.startswith("-") for need in self.needs.split()
        )


exact = partial(Question, source="exact")
simulated = partial(Question, simulated_truth=True)
of_mode = partial(exact, asked_of="mode")
of_posterior = partial(exact, asked_of="posterior")


def fixed(**arguments):
    return lambda s: dict(arguments)


def at_new(**others):
    return lambda s: {"new": s.new, **others}


def over_new(**others):
    return lambda s: {"data": s.new, **others}


def of_curve(**others):
    return lambda s: {"term": s.case.curve, **others}


def of_curve_at_new(**others):
    return lambda s: {"term": s.case.curve, "data": s.new, **others}


ON_RESPONSE = of_curve_at_new(scale="response", others="given")


def contrast_in_z(**others):
    return lambda s: {
        "variable": "z",
        "values": list(s.change.move_time(ENDS)),
        "data": s.new,
        **others,
    }


def of_heat(**others):
    return lambda s: {
        "variable": "heat",
        "values": [s.change.move(ENDS[1])],
        "reference": s.change.move(ENDS[0]),
        **others,
    }


def near_first_constant(s):
    name = s.case.constants[0]
    return {"parameter": name, "values": s.case.parameters[name](np.array([-0.1, 0, 0.1]))}


def true_link(s, rows):
    """The second category or response, if there is one, has the linear predictor z − 1/2."""
    eta = s.case.truth(rows).eta
    return np.column_stack([eta, rows.z - 0.5]) if s.case.has("several") else eta


def true_link_contrast(s):
    low, high = (true_link(s, s.new_rows.assign(z=z)) for z in ENDS)
    return (high - low).mean(axis=0)


def true_mean(s):
    """The mean of the response at each new row, or else the share of each category."""
    draws = s.true_responses
    if s.case.has("categories"):
        return (draws[..., None] == np.unique(draws)).mean(axis=0)
    return draws.mean(axis=0) if s.case.has("mean") else None


def true_average(s):
    return None if (means := true_mean(s)) is None else means.mean(axis=0)


def true_survival(s):
    return (s.true_responses[..., None] > TIMES).mean(axis=0)


def true_restricted_mean(s):
    return np.minimum(s.true_responses, TIMES[1]).mean(axis=0)


def true_lag_effects(s):
    def at(lag, heat):
        return s.case.truth(s.new_rows.assign(**{f"heat{lag}": heat})).eta[0]

    return np.array([at(lag, ENDS[1]) - at(lag, ENDS[0]) for lag in range(LAGS)])


def has_ratios(case):
    """These families have a log or a logit link, or a hazard."""
    return case.family in (
        "poisson",
        "binomial",
        "ordinal",
        "categorical",
        "gamma",
        "cox",
        "cox.ph",
    )


def true_part_of_z(s, rows):
    """Of the first category or response."""
    return s.case.truth(rows).eta - s.case.truth(rows.assign(z=s.rows.z.mean())).eta


def true_importance(s):
    return np.std(true_part_of_z(s, s.rows))


def is_linear_in_z(case):
    return "z" in case.terms.split(" + ") and not case.has("nonlinear")


def importance_of_z(table, s):
    return table.loc[[s.slope_of_z]]


def parts_of_terms(table, s):
    """The terms' parts, which with the intercept must sum to the prediction."""
    gaps = table.sum(axis=1) - pd.DataFrame(s.fit.predict(s.new, "link")["mean"]).sum(axis=1)
    assert np.allclose(gaps, 0, atol=1e-6), "the parts do not sum to the prediction"
    return by_label(table.T, s).drop(index="(Intercept)", errors="ignore")


def has_independent_means(case):
    return not re.search(r"ar1\(|se\(", " ".join(case.formulas))


def true_constants(s):
    values = np.array([s.case.parameters[name](0) for name in s.case.constants])
    return np.cumsum(values) - 1 if s.case.has("ordered") else values  # cuts, from their gaps


def constants(table, s):
    """A smooth's τ is left out, since no number of rows makes its posterior normal."""
    return table.rename({"cor y, y2": "rho_y_y2", "cut2": "gap2", "cut3": "gap3"}).loc[
        s.case.constants
    ]


def by_label(table, s):
    return table.sort_index(key=lambda labels: labels.astype(str))


def by_group(table, s):
    """The last effect is the slope if there is one, and otherwise the intercept."""
    table = table[table["effect"] == table["effect"].iloc[-1]].sort_values(
        "group", key=lambda g: g.astype(str)
    )
    return table[["mean", "sd"]][:8] * (s.change.unit if table["effect"].iloc[0] == "x" else 1)


def peak_in_first_units(table, s):
    sd = table["sd"] / (pd.Timedelta(days=1) if table["sd"].dtype.kind == "m" else 1)
    return pd.DataFrame({"mean": s.change.restore_time(table["mean"]), "sd": sd / s.change.unit})


# Those whose tables have a mean and an sd.
ESTIMATES = [
    exact("predict link", at_new(scale="link"), "-relative", lambda s: true_link(s, s.new_rows)),
    exact("predict link in the data", fixed(scale="link"), "-relative",
          lambda s: true_link(s, s.rows), by_row=True),
    simulated("predict", at_new(), truth=true_mean),
    Question("predict a new response", at_new(interval="prediction"),
             "-categories -partial -quasi"),
    Question("predict a new group", lambda s: {"new": s.new_group, "new_groups": "sample"},
             "grouping"),
    Question("predict for the population", at_new(groups="population"), "grouping"),
    exact("effect", of_curve_at_new(), "curve -uncentred"),
    exact("effect with its level", of_curve_at_new(intercept=True), "uncentred"),
    exact("effect on a grid", of_curve(points=5, intercept=True),
          "along -relative -rough -nonlinear"),
    Question("effect on the response", ON_RESPONSE, "curve -mixed -partial"),
    exact("derivative", of_curve_at_new(), "along -rough", per_unit=1),
    Question("derivative of the response", ON_RESPONSE,
             "along -rough -mixed -partial", per_unit=1),
    exact("difference", lambda s: {"a": "b", "b": "c", "data": s.new}, "levels"),
    Question("peak", of_curve(), "along -monotone -rough", read=peak_in_first_units),
    simulated("average", over_new(), truth=true_average),
    Question("average by level", over_new(by="f"), read=by_label),
    Question("average of the population", over_new(groups="population"), "grouping"),
    simulated("average survival", over_new(times=TIMES), "times",
             lambda s: true_survival(s).mean(axis=0)),
    Question("contrast", contrast_in_z()),
    Question("contrast on the link", contrast_in_z(scale="link"), "-drifting", true_link_contrast),
    Question("contrast of levels", over_new(variable="f", values=["a", "b"]), "-strata"),
    Question("contrast in all with the rows as they are",
             lambda s: {"variable": "f", "values": ["a", None], "data": s.new, "total": True,
                        "weights": 1},
             "-strata -relative -mixed"),
    Question("slope", over_new(variable="z"), per_unit=1),
    simulated("centiles", at_new(probabilities=CENTILES), "continuous",
             lambda s: np.quantile(s.true_responses, CENTILES, axis=0).T),
    Question("z_scores", at_new(), "continuous -censored"),
    simulated("return_level", at_new(period=PERIOD), "maxima",
             lambda s: np.quantile(s.true_responses, 1 - 1 / PERIOD, axis=0)),
    simulated("survival", at_new(times=TIMES), "times", true_survival),
    simulated("restricted_mean", at_new(horizon=TIMES[1]), "times", true_restricted_mean),
    simulated("average restricted mean", over_new(horizon=TIMES[1]), "times",
             lambda s: true_restricted_mean(s).mean()),
    Question("hazard", at_new(times=TIMES), "times"),
    exact("lag_effect", of_heat(), "lags", true_lag_effects),
    exact("lag_effect in all", of_heat(cumulative=True), "lags",
          lambda s: true_lag_effects(s).sum()),
    exact("group_effects", lambda s: {"term": s.case.grouping}, "grouping", read=by_group),
    exact("pcr_coefficients", needs="components", per_unit=1, truth=lambda s: [1, -1]),
    exact("hypothesis", lambda s: {"claims": pd.DataFrame([{s.slope_of_z: 1}])}, per_unit=1),
    Question("importance", truth=true_importance, read=importance_of_z, suits=is_linear_in_z),
    exact("effect as a ratio", of_curve_at_new(ratio=True), "curve -uncentred", suits=has_ratios),
    exact("variance_components", truth=true_constants, read=constants),
]  # fmt: skip


def of_parameter(name):
    """The questions about a parameter that has a formula."""

    def truth(s):
        return getattr(s.case.truth(s.new_rows), name)

    return [
        Question(f"predict {name}", at_new(parameter=name), truth=truth),
        exact(f"predict link of {name}", at_new(parameter=name, scale="link")),
        Question(f"slope of {name}", over_new(variable="z", parameter=name), per_unit=1),
    ]


def estimates(case):
    return ESTIMATES + [question for name in case.modelled for question in of_parameter(name)]


def column(name):
    return lambda table, s: table[name]


# Those that give plain numbers.
STATISTICS = [
    *map(exact, ["edf_total", "scale", "deviance", "deviance_explained"]),
    exact("edf", read=by_label),
    exact("residuals", by_row=True),
    *(exact(f"residuals {kind}", fixed(kind=kind), "-censored -truncated", by_row=True)
      for kind in ("pearson", "response", "working")),
    exact("concurvity", read=lambda table, s: by_label(table["observed"], s), size=1),
    exact("explain", at_new(), "-nonlinear", read=parts_of_terms, size=1),
    Question("observed_vs_predicted", at_new(by="f"), COMPARABLE, suits=has_independent_means,
             read=lambda table, s: by_label(table[["observed", "mean"]], s)),
    of_mode("converged"),
    of_mode("adjusted_r2", needs="-relative -several -mixed -censored -truncated"),
    # These sizes are what five degrees of freedom add to each criterion.
    *(of_mode(name, needs="-quasi", size=10) for name in ("aic", "aicc")),
    of_mode("bic", needs="-quasi", size=35),
    of_mode("log_likelihood", needs="-quasi", by_row=True),
    of_mode("leverage", by_row=True),
    of_mode("influence", by_row=True),
    of_mode("tests", read=lambda table, s: by_label(table["p_value"], s), size=1),
    of_mode("vif", needs="-constrained", read=column("vif")),
    of_mode("robust", needs="-tied", read=lambda fit, s: fit.predict(s.new, "link")["sd"]),
]  # fmt: skip

# Those whose results are in the user's coordinates, or random, or no numbers. They must run.
OTHERS = [
    *map(exact, ["summary", "check", "coefficients", "coefficient_draws", "smoothing_parameters"]),
    *map(exact, ["basis_check", "formula", "terms"]),
    exact("explain a parameter", at_new(parameter="base"), "nonlinear"),
    exact("importance of all at new rows", at_new(), "-nonlinear"),
    exact("ordination", needs="factors"),
    exact("residuals quantile", fixed(kind="quantile"), "-quasi"),
    exact("design_matrix", at_new(), "-nonlinear"),
    exact("design_matrix of a parameter", at_new(parameter="base"), "nonlinear"),
    exact("simulate", at_new(), "-partial -quasi"),
    exact("stretches", of_curve(), "along -rough"),
    exact("monotone", of_curve(), "along -rough"),
    *map(of_mode, ["method", "score", "covariance"]),
    of_mode("cp", lambda s: {"full": s.fit}, "least_squares"),
    of_posterior("loo", needs="-partial"),
    of_posterior("idata"),
    of_posterior("log_likelihood of each draw", needs="-partial"),
]

# Those that draw figures or fit again. They too must run.
COSTLY = [
    *(of_mode(name, needs="-tied") for name in ("anova", "drop1")),
    of_mode("plot_influence"),
    exact("plot_ordination", needs="factors"),
    *map(exact, ["plot", "plot_checks", "rank_terms"]),
    of_mode("profile", near_first_constant, "constants -ordered -tied"),
    exact("plot_conditional", lambda s: {"x": s.case.along or "z"}),
    exact("plot_groups", fixed(x="z", together=True), "grouping"),
    exact("plot_centiles", fixed(along="z"), "continuous along"),
    exact("plot_explanation", lambda s: {"row": s.new_row}, "-nonlinear -several"),
    exact("plot_observed", at_new(bins=2), COMPARABLE, suits=has_independent_means),
    exact("report", fixed(path="report.html")),
    # `test_export.py` says which other cases are exported, and compares them with `predict`.
    exact("export", fixed(path="model.sql", table="rows"), suits=lambda c: c.name == "gaussian"),
    exact("save", fixed(path="fit.nc")),
    of_posterior("plot_smoothing", needs="-tied"),
    of_posterior("to_arviz"),
]  # fmt: skip

QUESTIONS = [*ESTIMATES, *STATISTICS, *OTHERS, *COSTLY]
