"""Terms of brms and glmmTMB are refused by name, and what the messages advise can be fitted."""

import numpy as np
import pytest

import bayesgam as bg

BRMS = ["me(x, u)", "mo(w)", "gp(x)", "cs(x)", "car(W, gr=g)", "sar(W)", "ar(t, g)", "ma(t, g)"]
BRMS += ["arma(t, g)", "cosy(t, g)", "unstr(t, g)", "fcor(V)", "mm(g, h)", "mmc(x, z)", "gr(g)"]
GLMMTMB = ["us", "diag", "homdiag", "cs", "homcs", "toep", "ou", "exp", "gau", "mat", "propto"]
TERMS = dict.fromkeys(BRMS, "brms") | {f"{name}(f + 0 | g)": "glmmTMB" for name in GLMMTMB}
TERMS |= {f"ar1({times} | g)": "glmmTMB" for times in ("w + 0", "0 + f", "w - 1", "-1 + f")}


@pytest.mark.parametrize(("term", "package"), TERMS.items())
def test_a_term_is_refused_wherever_it_stands(data, term, package):
    said = rf"bayesgam lacks {package}'s {term.split('(')[0]}\(\)"
    for place in ("{}", "z * {}", "s({}, k=5)", "s(z, by={})", "(1 | {})", "({} | g)"):
        with pytest.raises(bg.FormulaError, match=said):
            bg.GAM(f"y ~ {place.format(term)}", data)
    for build in (
        lambda: bg.GAM(["y ~ x", f"sigma ~ {term}"], data),
        lambda: bg.GAM([f"y ~ a * {term}", "a ~ 1"], data, nonlinear=True),
        lambda: bg.GAM(["y ~ x", f"count ~ {term}"], data, ["gaussian", "poisson"]),
        lambda: bg.Predictor(f"~ {term}", data),
    ):
        with pytest.raises(bg.FormulaError, match=said):
            build()


@pytest.mark.parametrize("name", ["subset", "index", "dec", "thres", "cat", "vreal", "vint"])
@pytest.mark.parametrize("others", ["", "cens(binary) + "])
def test_an_addition_to_the_response_is_refused(data, name, others):
    with pytest.raises(bg.FormulaError, match=rf"bayesgam lacks brms's {name}\(\)"):
        bg.GAM(f"y | {others}{name}(w) ~ x", data)


@pytest.mark.parametrize(
    "terms",
    [
        "exp(x > 0.5 | z > 0.5)",
        "s(g, bs='re', xt=list(S=list(diag(1:12))))",
        "ar1(1 | g)",
        "ar1(x - 2 | g)",
        "me + gp",
    ],
)
def test_what_only_looks_like_one_is_read(data, terms):
    bg.GAM(f"y ~ {terms}", data.assign(me=data.x, gp=data.z))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesgam.BayesGAMWarning")
@pytest.mark.parametrize(
    ("term", "mend"),
    [
        ("mo(x)", 's(x, shape="increasing")'),
        ("gp(x)", 's(x, bs="gp", xt=list(range="estimate"))'),
        ("mm(g1, g2)", 's(cbind(g1, g2), by=cbind(0.5, 0.5), bs="re")'),
        ("mmc(x1, x2)", 's(cbind(g1, g2), by=cbind(x1, x2), bs="re")'),
        ("gr(g)", 's(g, bs="re", by=f)'),
        ("gr(g)", 's(g, bs="re", xt=list(S=list(S)))'),
        ("car(W)", 's(region, bs="mrf", xt=list(nb=nb))'),
        ("ar(time)", "ar1(time | g)"),
        ("ou(time | g)", 's(time, bs="ar1", by=g, id=1)'),
        ("us(x | g)", "(1 + x | g)"),
        ("diag(x | g)", "(1 + x || g)"),
        ("cs(f | g)", "(1 | g) + (1 | g:f)"),
        ("toep(f | g)", "(0 + f | g)"),
        ("exp(place | g)", 's(east, north, bs="gp", m=2, xt=list(range="estimate"))'),
        ("mat(place | g)", 's(east, north, bs="spde")'),
    ],
)
def test_the_mend_can_be_fitted(data, term, mend):
    data = data.assign(g1=data.g, g2=np.roll(data.g, 1), x1=data.x, x2=data.z, region=data.f)
    data = data.assign(east=data.x, north=data.z, time=data.u, x=np.ceil(4 * data.z))
    context = {"S": np.eye(12) + 0.1, "nb": {"a": ["b"], "b": ["a", "c"], "c": ["b"]}}
    with pytest.raises(bg.FormulaError) as refusal:
        bg.GAM(f"grouped ~ {term}", data)
    assert mend in str(refusal.value)
    assert bg.GAM(f"grouped ~ {mend}", data, context=context).fit().converged
