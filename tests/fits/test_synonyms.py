"""An argument has one documented name, and methods also take its synonym."""

import inspect

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam.fits.arguments import SYNONYMS

ROWS = {"times": [10.0, 20.0]}


@pytest.mark.parametrize(
    ("method", "first"),
    [
        ("predict", ()),
        ("design_matrix", ()),
        ("centiles", ()),
        ("average", ()),
        ("effect", ("s(times)",)),
        ("derivative", ("s(times)",)),
        ("slope", ("times",)),
    ],
)
def test_the_rows_are_new_or_data(mcycle_mode, method, first):
    ask = getattr(mcycle_mode, method)
    pd.testing.assert_frame_equal(ask(*first, data=ROWS), ask(*first, ROWS))
    pd.testing.assert_frame_equal(ask(*first, new=ROWS), ask(*first, ROWS))


def test_a_term_is_term_or_terms(mcycle_mode):
    assert mcycle_mode.effect(terms="s(times)").equals(mcycle_mode.effect(term="s(times)"))
    predictor = bg.Predictor("s(times)", bg.datasets.load("mcycle"))
    assert predictor.basis(terms="s(times)", data=ROWS).equals(predictor.basis("s(times)", ROWS))
    with pytest.raises(bg.BayesGAMError, match="nonsense"):
        mcycle_mode.plot(terms="nonsense")


def test_the_horizontal_axis_is_x_or_along(mcycle_mode):
    figure = mcycle_mode.plot_conditional(along="times")
    plt.close(figure)
    with pytest.raises(bg.ModelError, match="Unknown numeric covariate 'nonsense'"):
        mcycle_mode.plot_centiles(along="nonsense")


@pytest.mark.parametrize("kind", [bg.Mode, bg.Posterior, bg.Prior, bg.Predictor])
def test_every_method_shows_the_documented_name_and_refuses_both(kind):
    for name, method in inspect.getmembers(kind, inspect.isfunction):
        shown = set() if name.startswith("_") else set(inspect.signature(method).parameters)
        # In save, data is a switch and no table of rows.
        assert not shown & ({"terms"} if name == "save" else {"data", "terms"}), name
        for synonym, documented in SYNONYMS.items():
            if documented in shown:
                with pytest.raises(bg.BayesGAMError, match=f"given both. Pass only {documented}"):
                    method(None, **{synonym: 1, documented: 1})


def test_a_synonym_cannot_repeat_a_positional_argument(mcycle_mode):
    with pytest.raises(bg.ModelError, match="data is another name for new"):
        mcycle_mode.predict(ROWS, data=ROWS)


@pytest.mark.parametrize("error", [bg.ModelError, TypeError])
def test_an_unknown_argument_gets_a_suggestion(mcycle_mode, error):
    with pytest.raises(error, match="Unknown argument 'sead'. Did you mean 'seed'"):
        mcycle_mode.average(sead=1)
    with pytest.raises(error, match="Unknown argument 'data'"):
        mcycle_mode.summary(data=ROWS)


def test_a_warning_points_at_the_callers_line(mcycle_mode):
    with pytest.warns(bg.BayesGAMWarning, match="Extrapolating") as caught:
        mcycle_mode.predict(data={"times": [100.0]})
    assert caught[0].filename == __file__
