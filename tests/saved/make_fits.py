"""Writes fits in the present format, and what they predict. Later releases must open them all.

Run it for each new format or case, under each PyMC generation. It leaves older files as they are.
"""

import json
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

import bayesgam as bg
from bayesgam.bases import thin_plate
from bayesgam.predictors import cell_choice
from bayesgam.saving.storage import FORMAT


@dataclass
class Case:
    formula: str | list[str]
    family: str | list[str] = "gaussian"
    sampled: bool = False
    gridded: bool = False  # whether a surface is interpolated, as it is for many rows
    crossed: bool = False  # whether its groupings are solved by iterations, as thousands are
    imputed: bool = False  # whether the fits to two tables are pooled
    rowless: bool = False  # whether it is saved without its rows
    options: dict = field(default_factory=dict)


COUNTS = "I(count * (u > 0.3))"
AMOUNTS = "I(amount * (u > 0.3))"
SOAP = "xt=list(bnd=square, nmax=10)"

# Between them, these hold every class that a file can hold.
CASES = {
    "posterior": Case("y ~ s(x, k=5) + z + u + (z | f)", sampled=True),
    "splines": Case(
        "y ~ s(x, bs='ts', k=4) + s(z, bs='cs', k=4) + s(u, bs='cp', k=4) + s(day, bs='cr', k=4)"
        " + s(amount, bs='tent', k=3) + s(share, bs='cc', k=4) + s(count, k=4, m=c(2, 0))",
        "student_t",
    ),
    "surfaces": Case(
        "count ~ s(x, z, bs='so', k=4, xt=list(bnd=square, nmax=10)) + s(u, share, bs='sos', k=4)"
        " + s(amount, bs='gp', k=4) + s(f, bs='mrf', xt=list(nb=nb))",
        "negative_binomial",
    ),
    "products": Case("amount ~ s(x, z, bs='ad', k=5, m=2) + s(u, f, bs='sz', k=3)", "gamma"),
    "shape": Case("count ~ s(z, k=5, shape='increasing') + s(x, f, bs='fs', k=3)", "poisson"),
    "by": Case("binary ~ f + s(x, by=f, k=3) + poly(z, 2)", "binomial"),
    "extremes": Case(["y ~ x", "sigma ~ z"], "gev"),
    "many-groups": Case("y ~ z + s(x, factor(day), bs='fs', k=7, sp=c(1, 1, 1))"),
    "field": Case("y ~ z + s(region, bs='mrf', xt=list(nb=ring))"),
    "series": Case("y ~ x + ar1(1 | f)"),
    "crossed": Case(
        "y ~ s(x, factor(day), bs='fs', k=7, sp=c(1, 1, 1))"
        " + s(z, factor(region), bs='fs', k=3, sp=c(1, 1, 1))"
    ),
    "latent-ar1": Case(
        "count ~ s(day, bs='ar1') + s(x, bs='gp', k=5, xt=list(range='estimate'))", "poisson"
    ),
    "latent-walks": Case("count ~ s(x, bs='rw2') + s(z, bs='rw1')", "poisson"),
    "latent-spde": Case("y ~ te(x, z, grade, bs=c('spde', 'rw1'), d=c(2, 1), k=c(30, NA))"),
    "latent-regions": Case(
        "y ~ s(f, bs='bym2', xt=list(nb=nb)) + te(f, grade, bs=c('mrf', 'iid'), xt=list(nb=nb))"
    ),
    "quantile": Case("y ~ x", "quantile(0.6)"),
    "ordinal": Case("grade ~ x", "ordinal"),
    "beta": Case("share ~ x", "beta"),
    "tweedie": Case("count ~ x + offset(z)", "tweedie"),
    "wald": Case("amount ~ x", "inverse_gaussian(log)"),
    "quasipoisson": Case("count ~ x", "quasipoisson"),
    "quasibinomial": Case("share ~ x", "quasibinomial"),
    "quasi": Case("amount ~ x", "quasi(link='log', variance='mu^2')"),
    "soap-parts": Case(f"y ~ s(x, z, bs='sf', k=4, {SOAP}) + s(x, z, bs='sw', {SOAP})"),
    "pooled": Case("y ~ s(g, x, bs='re', xt=list(S=list(diag(1:12)))) + s(cbind(f, g), bs='re')"),
    "inflated-poisson": Case([f"{COUNTS} ~ x", "zi ~ z"], "zero_inflated_poisson"),
    "inflated-nb": Case(f"{COUNTS} ~ x", "zero_inflated_negative_binomial"),
    "inflated-binomial": Case("cbind(count * (u > 0.3), 5) ~ x", "zero_inflated_binomial"),
    "inflated-beta": Case("I(share * (u > 0.3)) ~ x", "zero_inflated_beta"),
    "zero-one-beta": Case("I(share * (u > 0.3) + (u < 0.1)) ~ x", "zero_one_inflated_beta"),
    "hurdle-poisson": Case(f"{COUNTS} ~ x", "hurdle_poisson"),
    "hurdle-nb": Case(f"{COUNTS} ~ x", "hurdle_negative_binomial"),
    "hurdle-gamma": Case(f"{AMOUNTS} ~ x", "hurdle_gamma"),
    "hurdle-lognormal": Case(f"{AMOUNTS} ~ x", "hurdle_lognormal"),
    "beta-binomial": Case("cbind(count, 5) ~ x", "beta_binomial"),
    "censored": Case("amount | cens(binary) + trunc(lb=0.05) ~ x", "lognormal"),
    "known-errors": Case("y | se(u / 4 + 0.1, sigma=TRUE) ~ x"),
    "weibull": Case("Surv(amount * u / 2, amount, binary) ~ x", "weibull"),
    "loglogistic": Case("Surv(amount, binary) ~ x", "loglogistic"),
    "cox": Case("Surv(amount, binary) ~ z + z:log(amount) + s(x, k=4) + strata(f)", "cox"),
    "categorical": Case("grade ~ s(x, k=4) + (1 | f)", "categorical"),
    "responses": Case(["y ~ s(x, k=4)", "grouped ~ z", "share ~ u"], "multivariate_normal"),
    "box-cox": Case("amount ~ pcr(x, z, u, ncomp=2) + C(f, sum)", "box_cox"),
    "huber": Case("y ~ s(x, bs='wavelet', k=8)", "huber"),
    "expectile": Case("y ~ x", "expectile(0.7)"),
    "surface-grid": Case("y ~ s(x, z, k=5)", gridded=True),
    "gumbel": Case("y ~ x", "gumbel"),
    "shash": Case("y ~ x", "shash"),
    "cole-green": Case(["amount ~ x", "sigma ~ z"], "box_cox_cole_green(log)"),
    "mgcv-ziP": Case(f"{COUNTS} ~ x", "ziP"),
    "mgcv-ziplss": Case([f"{COUNTS} ~ x", "~ z"], "ziplss"),
    "mgcv-multinom": Case(["grade ~ s(x, k=4)", "~ z", "~ 1"], "multinom(K=3)"),
    "mgcv-mvn": Case(["y ~ s(x, k=4)", "grouped ~ z"], "mvn(d=2)"),
    "mgcv-cnorm": Case("cbind(y, y + binary) ~ x", "cnorm"),
    "mgcv-clog": Case("cbind(y, y + binary) ~ x", "clog"),
    "mgcv-cpois": Case("cbind(count + binary / 2, count + 2.5 * binary) ~ x", "cpois"),
    "mgcv-cox.ph": Case("Surv(amount, binary) ~ z + s(x, k=4)", "cox.ph"),
    "mgcv-gfam": Case(
        "cbind(ifelse(u > 0.5, y, count), 1 + (u > 0.5)) ~ x", "gfam(list(nb, gaussian))"
    ),
    "mgcv-bcg": Case("amount ~ x", "bcg"),
    "mgcv-negbin": Case("count ~ x", "negbin(3)"),
    "mgcv-Tweedie": Case("count ~ x", "Tweedie(1.3, power(0.1))"),
    "mgcv-tw": Case("count ~ x", "tw(a=1.1, b=1.8)"),
    "mgcv-betar": Case("share ~ x", "betar(eps=0.001)"),
    "mgcv-gaulss": Case(["y ~ x", "~ z"], "gaulss"),
    "mgcv-gammals": Case(["amount ~ x", "~ z"], "gammals"),
    "mgcv-gumbls": Case(["y ~ x", "~ z"], "gumbls"),
    "mgcv-gevlss": Case(["y ~ x", "~ z", "~ 1"], "gevlss"),
    "mgcv-twlss": Case([f"{AMOUNTS} ~ x", "~ 1", "~ z"], "twlss"),
    "empty-cell": Case("y ~ I(x > 0.5) * I(x > 0.7)"),
    "slopes-on-dates": Case("grouped ~ day + (day | g)"),
    "large-units": Case("y ~ s(I(1e11 * x), bs='ds', k=6)"),
    "narrow-box-cox": Case("I(100 + amount) ~ x", "box_cox"),
    "relatives": Case("y ~ s(animal, bs='re', xt=list(S=list(chain)))"),
    "crossed-by-iterations": Case("grouped ~ (1 | animal) + (1 | pen)", crossed=True),
    "non-linear": Case(
        ["y ~ a * z + b * hinge(u, 0.5) + s(x - c, k=6)", "a + b ~ 1", "c ~ 0 + (1 | g)"],
        options={"nonlinear": True, "constraints": ["a + b = 1"]},
    ),
    "joint": Case(
        ["count ~ shared(v) + (1 | p | g)", "grouped ~ shared(v) + (1 | p | g)", "v ~ s(x, k=5)"],
        ["poisson", "gaussian"],
    ),
    "joint-posterior": Case(
        ["count ~ shared(v)", "y ~ shared(v)", "v ~ s(x, k=5)"], ["poisson", "gaussian"], True
    ),
    "competing-risks": Case("Surv(amount, factor(f)) ~ z", "weibull"),
    "reduced-rank": Case("grouped ~ x + rr(0 + f | g, d=1)"),
    "imputations": Case("y ~ s(x, k=5) + z", imputed=True),
    "unknown-covariates": Case(
        ["y ~ s(mi(gappy), k=5) + mi(z)", "gappy | mi() ~ 1", "z | mi(0.05) ~ 1"], ["gaussian"] * 3
    ),
    "without-rows": Case(
        "count ~ f + s(x, by=f, k=4) + I(x > 0.5) * I(x > 0.7)"
        " + s(cbind(z, u), by=cbind(share, 1 - share), bs='cr', k=4)",
        "negative_binomial",
        rowless=True,
    ),
}


def main():
    import runpy

    here = Path(__file__).parent
    data = runpy.run_path(str(here.parent / "conftest.py"))["simulated"](80)
    data["day"] = pd.Timestamp("2020-01-01", tz="Europe/Oslo") + pd.to_timedelta(data.index, "D")
    square = {"x": [-0.1, 1.1, 1.1, -0.1], "z": [-0.1, -0.1, 1.1, 1.1]}
    context = {"square": [square], "nb": {"a": ["b"], "b": ["a", "c"], "c": ["b"]}}
    data["region"] = (data.x * 1001).astype(int)
    context["ring"] = {k: [(k - 1) % 1001, (k + 1) % 1001] for k in range(1001)}
    data["animal"] = data.index % 40
    data["gappy"] = data.x.where(data.index % 5 > 0)
    data["pen"] = data.index // 4
    chain = 2.5 * np.eye(450) - np.eye(450, k=1) - np.eye(450, k=-1)
    context["chain"] = pd.DataFrame(chain, map(str, range(450)), map(str, range(450)))
    limits = cell_choice.MANY_EFFECTS, cell_choice.SIZEABLE, cell_choice.MANY_CROSSED
    generation = version("pymc")[0]
    folder = here / f"format-{FORMAT}-pymc-{generation}"
    folder.mkdir(exist_ok=True)
    record = folder / "expected.json"
    expected = json.loads(record.read_text()) if record.exists() else {}
    for name, case in list(CASES.items())[: 2 if generation == "5" else None]:
        if name in expected:
            continue
        thin_plate.GRID_ROWS = thin_plate.GRID_KNOTS = 0 if case.gridded else np.inf
        lowered = (10, 10, 10) if case.crossed else limits
        cell_choice.MANY_EFFECTS, cell_choice.SIZEABLE, cell_choice.MANY_CROSSED = lowered
        model = bg.GAM(
            case.formula,
            data,
            case.family,
            context=context,
            knots={"x": [0.3, 0.7], "z": [0.4, 0.6]} if "square" in case.formula else None,
            priors={"u": "lasso"} if name == "posterior" else None,
            **case.options,
        )
        fit = model.sample(50, 2, seed=1) if case.sampled else model.fit()
        if case.imputed:
            other = data.assign(x=data.x.where(data.index >= 10, 0.5))
            fit = bg.pool([fit, bg.GAM(case.formula, other, case.family).fit()])
        fit.save(folder / f"{name}.nc", data=not case.rowless)
        expected[name] = {"edf": fit.edf_total}
        if isinstance(fit, bg.JointMode | bg.JointPosterior):
            expected[name]["components"] = np.ravel(fit.variance_components()).tolist()
            fit = fit[fit.responses[-1]]
        if case.rowless:
            fit = bg.load(folder / f"{name}.nc")
            expected[name]["new"] = data[["x", "z", "u", "share", "f"]][:2].to_dict("records")
        expected[name]["predict"] = np.ravel(fit.predict(expected[name].get("new"))[:2]).tolist()
    record.write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
