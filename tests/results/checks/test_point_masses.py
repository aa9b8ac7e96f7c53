import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayesgam as bg


def findings(formula, data, family, **options):
    table = bg.GAM(formula, data, family, **options).fit().check().findings
    return table[table["check"] == "Point mass"]


@pytest.fixture
def responses(simulate):
    data, generator = simulate(300), np.random.default_rng(1)
    eta = np.sin(2 * np.pi * data["x"]) + data["z"]
    return data.assign(
        kept=1 * (data["u"] > 0.25),
        events=generator.poisson(np.exp(eta + 1)),
        rare=generator.poisson(np.exp(eta - 2)),
        many=generator.negative_binomial(8, 8 / (8 + np.exp(eta + 2))),
        wins=generator.binomial(10, 1 / (1 + np.exp(0.5 - eta))),
    )


@pytest.mark.parametrize(
    ("response", "family", "advice"),
    [
        ("events * kept", "poisson", "zero_inflated_poisson"),
        ("many * kept", "negative_binomial", "zero_inflated_negative_binomial"),
        ("amount * kept", "gaussian", "hurdle_gamma"),
        ("share * kept", "gaussian", "zero_inflated_beta"),
        ("1 - share * kept", "gaussian", "zero_one_inflated_beta"),
        ("y * (y > -0.2) - 0.2 * (y <= -0.2)", "gaussian", 'cens(side)\', with "left"'),
        ("amount * (amount < 4) + 4 * (amount >= 4)", "gamma", 'cens(side)\', with "right"'),
        ("events * (events < 8) + 8 * (events >= 8)", "poisson", 'with "right"'),
        ("y * kept", "gaussian", "missing value"),
        ("rare + 1", "poisson", "trunc(lb=1)"),
    ],
)
def test_a_point_mass_is_found_and_its_mend_named(response, family, advice, responses):
    found = findings(f"I({response}) ~ s(x) + z", responses, family)
    assert any(advice in message for message in found.query("~ok")["message"])


def test_zeros_that_theta_absorbs_are_found_where_they_should_be_rare():
    generator, x = np.random.default_rng(0), np.linspace(-1.5, 3, 800)
    y = generator.negative_binomial(3, 3 / (3 + np.exp(x))) * (generator.random(800) > 0.2)
    assert "least likely" in findings("y ~ x", {"y": y, "x": x}, "nb")["message"].iloc[0]


def test_too_many_rows_without_a_success_are_found(responses):
    found = findings("I(wins * kept / 10) ~ s(x) + z", responses, "binomial", weights=[10] * 300)
    assert "zero_inflated_binomial" in found["message"].iloc[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("rare", "poisson"),
        ("count", "negative_binomial"),
        ("I(events * kept)", "zero_inflated_poisson"),
        ("I(amount * kept)", "hurdle_gamma"),
        ("cbind(wins, 10 - wins)", "binomial"),
        ("rounded", "gaussian"),
        ("coarse", "gamma"),
    ],
)
def test_a_right_model_or_mere_rounding_raises_no_alarm(response, family, responses):
    data = responses.assign(rounded=responses.y.round(1), coarse=np.ceil(2 * responses.amount))
    assert findings(f"{response} ~ s(x) + z", data, family)["ok"].to_list() == [True]


def test_censored_rows_are_not_a_heap(responses):
    data = responses.assign(side=-1 * (responses.y < 0), y=responses.y.clip(lower=0))
    assert findings("y | cens(side) ~ s(x) + z", data, "gaussian").empty


def test_overdispersion_beside_excess_zeros_is_found(responses):
    fit = bg.GAM("I(many * kept) ~ s(x) + z", responses, "zero_inflated_poisson").fit()
    assert "Use zero_inflated_negative_binomial" in str(fit.check())


def test_the_rootogram_hangs_the_observed_rows_from_the_expected(responses):
    data = responses.assign(y=responses.rare * responses.kept)
    fit = bg.GAM("y ~ s(x) + z", data, "poisson", weights="w").fit()
    figure = fit.plot_checks()
    bars = figure.axes[3].patches
    plt.close(figure)
    observed = [data["w"][data["y"] == count].sum() for count in (0, 1)]
    np.testing.assert_allclose([bar.get_height() ** 2 for bar in bars[:2]], observed)
    expected = data["w"] @ np.exp(-fit.predict()["mean"])
    assert (bars[0].get_y() + bars[0].get_height()) ** 2 == pytest.approx(expected, rel=0.03)
