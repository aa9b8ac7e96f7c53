"""A case for each family, and for each way of recording a response."""

from dataclasses import replace

import numpy as np
import pandas as pd
from conformance.case import Case, between, lines, positive, real, wave
from scipy import special, stats

SIGMA, SMALL_SIGMA = {"sigma": positive(0.5)}, {"sigma": positive(0.3)}
THETA, PRECISION, SHAPE = {"theta": positive(3)}, {"theta": positive(12)}, {"shape": positive(4)}
POWER = {"sigma": positive(1), "power": between(1.5, 1.01, 1.99)}
EXTREMES = {"sigma": positive(0.5), "xi": real(0.05)}
ZI, HU = {"zi": between(0.3)}, {"hu": between(0.3)}
SUCCESSES = "cbind(round(y * size), size - round(y * size))"
MANY = 3000  # rows, where each tells little: of a category, a shape or the tails
GRADES = ["none", "mild", "bad", "worst"]

# Responses, from a generator g and the truth p.


def normal(g, p):
    return g.normal(p.eta, p.sigma)


def student(g, p):
    return p.eta + p.sigma * g.standard_t(p.nu)


def poisson(g, p):
    return g.poisson(np.exp(p.eta))


def negative_binomial(g, p):
    theta = getattr(p, "theta", 3)
    return g.negative_binomial(theta, theta / (theta + np.exp(p.eta)))


def gamma(g, p):
    return g.gamma(p.sigma**-2, np.exp(p.eta) * p.sigma**2)


def lognormal(g, p):
    return g.lognormal(p.eta, p.sigma)


def beta(g, p, theta=None):
    theta = p.theta if theta is None else theta
    return g.beta(theta * special.expit(p.eta), theta * special.expit(-p.eta))


def shares(g, p):
    return g.binomial(p.rows["size"], special.expit(p.eta)) / p.rows["size"].to_numpy()


def beta_shares(g, p):
    return g.binomial(p.rows["size"], beta(g, p)) / p.rows["size"].to_numpy()


def tweedie(g, p):
    mu, power, scale = np.exp(p.eta), getattr(p, "power", 1.5), p.sigma**2
    events = g.poisson(mu ** (2 - power) / (scale * (2 - power)))
    return g.gamma(events * (2 - power) / (power - 1), scale * (power - 1) * mu ** (power - 1))


def extremes(g, p):
    return stats.genextreme.rvs(-p.xi, p.eta, p.sigma, random_state=g)


def gumbel(g, p):
    return g.gumbel(p.eta, p.sigma)


def sinh_arcsinh(g, p):
    bent = np.sinh((np.arcsinh(g.normal(size=len(p.eta))) + p.epsilon) / p.delta)
    return p.eta + p.sigma * p.delta * bent


def cole_green(g, p):
    return np.exp(p.eta) * (1 + p.nu * p.sigma * g.normal(size=len(p.eta))) ** (1 / p.nu)


def box_cox(g, p):
    return special.inv_boxcox(normal(g, p), getattr(p, "lambda"))


def weibull(g, p):
    return np.exp(p.eta) * g.weibull(p.shape)


def proportional_hazards(g, p):
    return (g.exponential(np.exp(-p.eta))) ** (1 / 1.5)


def ratings(g, p):
    latent = g.logistic(p.eta)
    return 1 + (latent > -1) + (latent > p.gap2 - 1) + (latent > p.gap2 + p.gap3 - 1)


def choices(g, p):
    appeal = np.column_stack([0 * p.eta, p.eta, p.rows.z - 0.5])
    return np.argmax(appeal + g.gumbel(size=appeal.shape), axis=1)


def pair(g, p):
    first, second = g.normal(size=(2, len(p.eta)))
    second = p.rho_y_y2 * first + np.sqrt(1 - p.rho_y_y2**2) * second
    return np.column_stack([p.eta + p.sigma_y * first, p.rows.z - 0.5 + p.sigma_y2 * second])


def mixed_kinds(g, p):
    return np.where(p.rows.kind == 1, poisson(g, p), g.normal(p.eta, p.sigma_2))


def serial(g, p):
    """Errors with the correlation rho from one time to the next, within each group."""
    errors, last = g.normal(size=len(p.eta)), {}
    groups = p.rows.g.to_numpy()
    for row in np.argsort(p.rows.t.to_numpy(), kind="stable"):
        if groups[row] in last:
            errors[row] = (
                p.rho[row] * last[groups[row]] + np.sqrt(1 - p.rho[row] ** 2) * errors[row]
            )
        last[groups[row]] = errors[row]
    return p.eta + p.sigma * errors


def above_zero(draw):
    def truncated(g, p):
        values = draw(g, p)
        while not values.all():
            values = np.where(values > 0, values, draw(g, p))
        return values

    return truncated


def with_zeros(draw, chance):
    return lambda g, p: draw(g, p) * (g.random(len(p.eta)) > chance(p))


def inflated(draw):
    return with_zeros(draw, lambda p: p.zi)


def hurdle(draw):
    return with_zeros(above_zero(draw), lambda p: p.hu)


def zeros_and_ones(g, p):
    return np.where(g.random(len(p.eta)) < p.zoi, g.binomial(1, p.coi), beta(g, p))


def higher(rows):
    """A mean that is large enough to tell extra zeros from the family's own."""
    return 1 + wave(rows) + lines(rows)


# A Tweedie's density is a long sum, so it has fewer rows, and a stronger curve to make up for that.
FEW = {"rows": 500, "signal": lambda rows: 2 * wave(rows) + lines(rows)}

# How responses are recorded.


def followed_up(g, rows):
    end = g.uniform(0.5, 3, len(rows)) * rows.y.mean()
    return rows.assign(y=np.minimum(rows.y, end), event=(rows.y <= end).astype(int))


def entering_late(g, rows):
    rows = followed_up(g, rows).assign(entry=rows["size"] / 25)
    return rows[rows.y > rows.entry]


def capped(limit):
    return lambda g, rows: rows.assign(y=rows.y.clip(upper=limit), side=1 * (rows.y >= limit))


def binned(g, rows):
    """Half of the rows are known only to lie between two whole numbers."""
    coarse = rows.kind == 1
    y = rows.y.where(~coarse, np.floor(rows.y))
    return rows.assign(y=y, upper=y + coarse, side=2 * coarse)


def binned_counts(g, rows):
    """mgcv's bounds lie between the counts. Half of the rows are known only to within a pair."""
    coarse = (rows.kind == 1) & (rows.y > 1)
    y = rows.y.where(~coarse, rows.y // 2 * 2 - 0.5)
    return rows.assign(y=y, upper=y + 2 * coarse)


def named(levels, ordered):
    return lambda g, rows: rows.assign(
        y=pd.Categorical.from_codes(rows.y.astype(int), levels, ordered)
    )


def family(name, draw, parameters, traits, **others):
    return Case(
        others.pop("case", name.partition("(")[0]), name, draw, parameters, traits, **others
    )


def event_times(name, draw, parameters, traits, **others):
    others = {"response": "Surv(y, event)", "record": followed_up} | others
    return family(name, draw, parameters, f"times censored {traits}", **others)


def with_formulas(name, draw, parameters, traits, **others):
    return family(name, draw, parameters, traits, modelled=tuple(parameters), **others)


PAIR = {"sigma_y": positive(0.5), "sigma_y2": positive(1), "rho_y_y2": between(0.5, -1, 1)}
BOX_COX = {"sigma": positive(0.3), "lambda": real(0.2)}
GAPS = {"gap2": positive(1.5), "gap3": positive(1.5)}

FAMILIES = [
    family("gaussian", normal, SIGMA, "continuous mean least_squares"),
    family(
        "student_t", student, SIGMA | {"nu": positive(5, floor=3)}, "continuous mean", rows=MANY
    ),
    family("binomial", lambda g, p: g.binomial(1, special.expit(p.eta)), {}, "mean", rows=MANY),
    family("poisson", poisson, {}, "mean"),
    family("negative_binomial", negative_binomial, THETA, "mean", signal=higher),
    family("gamma", gamma, SIGMA, "continuous mean pearson"),
    family(
        "inverse_gaussian(link='log')",
        lambda g, p: g.wald(np.exp(p.eta), p.sigma**-2),
        SMALL_SIGMA,
        "continuous mean pearson",
    ),
    family("lognormal", lognormal, SIGMA, "continuous mean"),
    family("tweedie", tweedie, POWER, "mean", **FEW),
    family("beta", beta, PRECISION, "continuous mean"),
    family("beta_binomial", beta_shares, THETA, "mean", response=SUCCESSES),
    family("gev", extremes, EXTREMES, "continuous maxima"),
    family("gumbel", gumbel, SIGMA, "continuous maxima"),
    family(
        "shash", sinh_arcsinh, SIGMA | {"epsilon": real(0.3), "delta": positive(1)}, "continuous"
    ),
    family(
        "box_cox_cole_green(link='log')",
        cole_green,
        {"sigma": positive(0.2), "nu": real(0.4)},
        "continuous",
    ),
    family("box_cox", box_cox, BOX_COX, "continuous"),
    # Point masses
    family("zero_inflated_poisson", inflated(poisson), ZI, "mean", signal=higher),
    family(
        "zero_inflated_negative_binomial",
        inflated(negative_binomial),
        ZI | THETA,
        "mean",
        signal=higher,
    ),
    family("zero_inflated_binomial", inflated(shares), ZI, "mean", response=SUCCESSES),
    family("zero_inflated_beta", inflated(beta), ZI | PRECISION, "mean"),
    family(
        "zero_one_inflated_beta",
        zeros_and_ones,
        {"zoi": between(0.3), "coi": between(0.4)} | PRECISION,
        "mean",
    ),
    family("hurdle_poisson", hurdle(poisson), HU, "mean", signal=higher),
    family(
        "hurdle_negative_binomial", hurdle(negative_binomial), HU | THETA, "mean", signal=higher
    ),
    family("hurdle_gamma", hurdle(gamma), HU | SIGMA, "mean"),
    family("hurdle_lognormal", hurdle(lognormal), HU | SIGMA, "mean"),
    # Times to an event
    event_times("weibull", weibull, SHAPE, "continuous mean", rows=MANY),
    event_times(
        "loglogistic",
        lambda g, p: np.exp(g.logistic(p.eta, 1 / p.shape)),
        {"shape": positive(6)},
        "continuous mean",
    ),
    event_times("cox", proportional_hazards, {}, "relative"),
    event_times("cox.ph", proportional_hazards, {}, "relative partial", rows=500),
    # Categories, and several responses
    family("ordinal", ratings, GAPS, "categories ordered", rows=2 * MANY),
    family(
        "categorical",
        choices,
        {},
        "categories several",
        record=named(["bus", "car", "walk"], ordered=False),
        curve="[car] s(x)",
        rows=MANY,
    ),
    family("multivariate_normal", pair, PAIR, "mean several", further=("y2 ~ z",),
           curve="[y] s(x)"),
    family("gfam(list(poisson, gaussian))", mixed_kinds, {"sigma_2": positive(0.5)}, "mean mixed",
           response="cbind(y, kind)"),
    # Losses and quasi-likelihoods
    family("quantile(0.8)", lambda g, p: g.normal(p.eta - special.ndtri(0.8)), {}, ""),
    family("huber", lambda g, p: g.normal(p.eta, 0.5), {}, ""),
    # The normal's expectile at 0.7 is 0.3371.
    family("expectile(0.7)", lambda g, p: g.normal(p.eta - 0.3371), {}, ""),
    family(
        "quasipoisson",
        lambda g, p: p.sigma**2 * g.poisson(np.exp(p.eta) / p.sigma**2),
        {"sigma": positive(np.sqrt(2))},
        "quasi mean",
        signal=higher,
    ),
    family("quasibinomial", lambda g, p: beta(g, p, p.sigma**-2 - 1), SMALL_SIGMA, "quasi mean"),
    family("quasi(link='log', variance='mu^2')", gamma, SIGMA, "quasi mean"),
]  # fmt: skip

MGCV_FAMILIES = [
    family("negbin(3)", negative_binomial, {}, "mean"),
    family("Tweedie(1.5)", tweedie, {"sigma": positive(1)}, "mean pearson", **FEW),
    family(
        "ziP",
        with_zeros(above_zero(poisson), lambda p: np.exp(-np.exp(p.theta1 + p.slope * p.eta))),
        {"theta1": real(-1), "slope": positive(0.8)},
        "mean",
        signal=higher,
    ),
    family(
        "ziplss",
        with_zeros(above_zero(poisson), lambda p: 1 - p.presence),
        {"presence": lambda shift: -np.expm1(-np.exp(shift))},
        "mean",
        modelled=("presence",),
    ),
    with_formulas("gaulss", normal, SIGMA, "continuous mean"),
    with_formulas("gammals", gamma, SIGMA, "continuous mean"),
    with_formulas("gumbls", gumbel, SIGMA, "continuous maxima"),
    with_formulas("gevlss", extremes, EXTREMES, "continuous maxima"),
    with_formulas("twlss", tweedie, POWER, "mean", **FEW),
    family("multinom(K=2)", choices, {}, "categories several", further=("~ z",)),
    family("mvn(d=2)", pair, PAIR, "mean several", further=("y2 ~ z",)),
    family("cnorm", normal, SIGMA, "continuous mean censored", response="cbind(y, upper)",
           record=binned),
    family("clog", lambda g, p: g.logistic(p.eta, p.sigma), SIGMA, "continuous mean censored",
           response="cbind(y, upper)", record=binned),
    family("cpois", poisson, {}, "mean censored", response="cbind(y, upper)", record=binned_counts),
    family("bcg", box_cox, BOX_COX, "continuous"),
]  # fmt: skip

RESPONSES = [
    family("binomial", shares, {}, "mean", case="trials", response=SUCCESSES),
    family(
        "poisson(exposure=TRUE)",
        lambda g, p: g.poisson(p.rows["size"] * np.exp(p.eta)) / p.rows["size"].to_numpy(),
        {},
        "mean",
        case="rates",
        options=lambda move: {"weights": "size"},
    ),
    family(
        "gaussian",
        lambda g, p: g.normal(p.eta, p.sigma / np.sqrt(p.rows["size"])),
        {"sigma": positive(1.5)},
        "continuous mean",
        case="precisions",
        options=lambda move: {"weights": "size"},
    ),
    family("ordinal", lambda g, p: ratings(g, p) - 1, GAPS, "categories ordered",
           case="named grades", record=named(GRADES, ordered=True)),
    family("gaussian", normal, SIGMA, "continuous mean censored", case="cens",
           response="y | cens(side)", record=capped(1.2)),
    family("gaussian", normal, SIGMA, "continuous mean censored", case="cens in intervals",
           response="y | cens(side, upper)", record=binned),
    family("poisson", poisson, {}, "mean censored", case="cens of counts",
           response="y | cens(side)", record=capped(4)),
    family("gaussian", normal, SIGMA, "continuous mean truncated", case="trunc",
           response="y | trunc(lb=-0.3, ub=2)",
           record=lambda g, rows: rows[rows.y.between(-0.3, 2)]),
    family("poisson", poisson, {}, "mean truncated", case="trunc of counts",
           response="y | trunc(lb=1)", record=lambda g, rows: rows[rows.y >= 1]),
    family("gaussian", lambda g, p: g.normal(p.eta, p.rows["size"] / 16), {}, "mean",
           case="se", response="y | se(size / 16)"),
    family("gaussian", lambda g, p: g.normal(p.eta, np.hypot(p.rows["size"] / 16, p.sigma)), SIGMA,
           "mean", case="se with sigma", response="y | se(size / 16, sigma=TRUE)"),
    family("gaussian", serial, SIGMA | {"rho": between(0.5, -1, 1)}, "continuous mean",
           case="ar1 errors", terms="s(x, k=7) + z + f + ar1(t | g)"),
    event_times("lognormal", lognormal, SIGMA, "continuous mean", case="Surv with entry",
                response="Surv(entry, y, event)", record=entering_late),
    event_times("cox", proportional_hazards, {}, "relative strata", case="cox with strata",
                terms="s(x, k=7) + z + strata(f)", signal=lambda rows: wave(rows) + rows.z / 2),
    event_times("cox", proportional_hazards, {}, "relative drifting", case="cox with drift",
                terms="s(x, k=7) + z + f + z:log(y)", rows=400),
]  # fmt: skip


def with_trends(case):
    """The same family, with a formula for every parameter."""
    traits = case.traits.replace("least_squares", "")
    return replace(
        case, name=f"{case.name} with trends", modelled=tuple(case.parameters), traits=traits
    )


def in_groups(case):
    """The same again, with random intercepts too."""
    return replace(
        with_trends(case),
        name=f"{case.name} in groups",
        terms=f"{case.terms} + (1 | g)",
        signal=lambda rows: case.signal(rows) + rows.intercept_g,
        grouping=case.curve.replace("s(x)", "(1 | g)"),
    )


# These follow from the lists above, so a new family has a second case with nothing more to write.
DERIVED = [
    *map(in_groups, FAMILIES),
    *(with_trends(case) for case in MGCV_FAMILIES if case.constants),
    *(with_trends(case) for case in RESPONSES if case.name in ("cens", "trunc", "se with sigma")),
]
