"""Each case either exports and agrees with predict(), or is refused by name."""

import re

import pytest
from conformance.cases import CASES, EVERYTHING, each, named
from conformance.study import mode_of
from export.engines import ENGINES, assert_agrees, engines  # noqa: F401

import bayesgam as bg
from bayesgam.errors import collected_warnings
from bayesgam.export.few_rows import score_rows

# The cases that are refused, beside those with a non-linear mean or mi(), and what the error names.
REFUSED = {
    **dict.fromkeys(("cox.ph", "cox.ph in groups"), "cox.ph"),
    **dict.fromkeys(("gfam", "gfam in groups"), "gfam"),
    **dict.fromkeys(("so", "sf", "sw", "spde"), "s(east,north)"),
    **dict.fromkeys(("ar1", "rw1", "rw2", "shared series"), "s(t)"),
    **dict.fromkeys(("regions that walk", "regions in time"), "te(g,stage)"),
    "bym2": "s(g)",
    "sos": "s(latitude,longitude)",
    "cox with drift": "z:log(y)",
    "lags": "s(lag):heat",
    "lags in a product": "te(heat,lag)",
    "pcr": "pcr(east, north, ncomp = 2)",
    "several groups": "s(cbind(g, h))",
}


@each(CASES, quick=named("gamma"))
def test_a_case_is_exported_or_refused_by_name(case, engines, tmp_path):  # noqa: F811
    study = mode_of(case)
    fit = study.fit
    if case.name in REFUSED or case.has("nonlinear") or case.has("unknown"):
        named_part = REFUSED.get(case.name, "mi()" if case.has("unknown") else "non-linear mean")
        with pytest.raises(bg.ModelError, match=f"{re.escape(named_part)} cannot be exported"):
            fit.export(tmp_path / "model.sql", table="houses")
        assert not list(tmp_path.iterdir()) and score_rows(fit._fitted, study.new) is None
        return
    with collected_warnings():
        expected = fit.predict(study.new)["mean"].to_numpy()
        for engine in ENGINES if EVERYTHING else ["sqlite"]:
            assert_agrees(engines.score(engine, fit, study.new), expected)
    if (quick := score_rows(fit._fitted, study.new)) is not None:
        assert_agrees(quick, expected, 1e-9)
