"""A large pedigree with its sparse precision, against the same model with dense matrices."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import bayesgam as bg
from bayesgam import limits
from bayesgam.terms import relatives

ANIMALS, FOUNDERS = 240, 60
TERM = "s(animal, bs='re', xt=list(S=list(S)))"
NAMES = [f"a{number}" for number in range(ANIMALS)]


@pytest.fixture(scope="module")
def herd():
    """Henderson's inverse, and records of all but the founders."""
    generator = np.random.default_rng(0)
    from_parents = np.zeros((ANIMALS, ANIMALS))
    for animal in range(FOUNDERS, ANIMALS):
        from_parents[animal, generator.choice(animal, 2, replace=False)] = 0.5
    sds = np.where(np.arange(ANIMALS) < FOUNDERS, 1, 0.5**0.5)
    root = (np.eye(ANIMALS) - from_parents) / sds[:, None]
    merit = 0.7 * np.linalg.solve(root, generator.normal(size=ANIMALS))
    animal = generator.permutation(np.repeat(np.arange(FOUNDERS, ANIMALS), 3))
    year = generator.integers(2000, 2020, len(animal))
    eta = merit[animal] + 0.03 * (year - 2010)
    columns = {"y": generator.normal(eta, 0.6), "count": generator.poisson(np.exp(eta + 1))}
    others = {"w": generator.integers(1, 3, len(eta)), "pen": animal % 9, "year": year}
    grades = pd.cut(generator.logistic(eta), [-99, -1, 1, 99], labels=list("abc"))
    return root.T @ root, pd.DataFrame(
        {"animal": np.take(NAMES, animal), "grade": grades} | columns | others
    )


def labelled(matrix):
    return pd.DataFrame(matrix, NAMES, NAMES)


def is_sparse(fit):
    return any(
        isinstance(p.term.penalty, relatives.RelativesPenalty) for p in fit._fitted.structure.placed
    )


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        (f"y ~ year + {TERM}", "gaussian"),
        (f"count ~ offset(log(w)) + (1 | pen) + {TERM}", "poisson"),
        ([f"y ~ {TERM}", "sigma ~ year"], "gaussian"),
        ("y ~ s(animal, bs='re', by=w, sp=2, xt=list(S=list(S)))", "gaussian"),
        pytest.param(f"grade ~ {TERM}", "categorical", marks=pytest.mark.slow),
    ],
)
def test_the_mode_is_the_dense_one(formula, family, herd, monkeypatch, tmp_path):
    precision, data = herd
    options = {"weights": "w", "context": {"S": labelled(precision)}}
    dense = bg.GAM(formula, data, family, **options).fit()
    monkeypatch.setattr(relatives, "MANY_GROUPS", 100)
    found = bg.GAM(formula, data, family, **options).fit()
    assert is_sparse(found) and not is_sparse(dense)
    found.save(tmp_path / "fit.nc")
    assert found.score == pytest.approx(dense.score, abs=1e-4)
    new = data[:3].assign(animal=["a0", "a239", "a stranger"])
    questions = [
        bg.Mode.variance_components,
        lambda fit: fit.predict(new, scale="link", new_groups="zero"),
    ]
    if family != "categorical":
        questions.append(
            lambda fit: fit.group_effects("s(animal):w" if "by=" in formula else "s(animal)")
        )
    for ask in questions:
        pd.testing.assert_frame_equal(
            ask(bg.load(tmp_path / "fit.nc")), ask(dense), rtol=2e-3, atol=1e-4
        )


def test_every_way_of_giving_the_matrix_gives_the_same_fit(herd, monkeypatch):
    precision, data = herd
    monkeypatch.setattr(relatives, "MANY_GROUPS", 100)
    monkeypatch.setattr(limits, "COEFFICIENTS", 100)
    shuffled = np.random.default_rng(1).permutation(NAMES)
    matrices = [
        labelled(precision),
        labelled(np.linalg.inv(np.linalg.inv(precision))).loc[shuffled],
        pd.DataFrame.sparse.from_spmatrix(sparse.csc_matrix(precision), NAMES, NAMES),
    ]
    scores = [bg.GAM(f"y ~ {TERM}", data, context={"S": each}).fit().score for each in matrices]
    np.testing.assert_allclose(scores, scores[0], atol=1e-6)


@pytest.mark.parametrize("fault", ["singular", "asymmetric", "indefinite"])
def test_a_large_matrix_that_is_no_precision_is_refused_with_the_mend(fault, herd, monkeypatch):
    precision, data = herd
    monkeypatch.setattr(relatives, "MANY_GROUPS", 100)
    monkeypatch.setattr(limits, "COEFFICIENTS", 100)
    links = 1.0 * (precision != 0)
    matrix = {
        "singular": np.diag(links.sum(axis=1)) - links,
        "asymmetric": precision + np.eye(ANIMALS, k=1),
        "indefinite": precision - 0.5 * np.eye(ANIMALS),
    }[fault]
    with pytest.raises(bg.ModelError, match="sparse, symmetric and positive definite"):
        bg.GAM(f"y ~ {TERM}", data, context={"S": labelled(matrix)})


@pytest.mark.slow
def test_the_posterior_and_the_prior_are_the_dense_ones(herd, monkeypatch):
    precision, data = herd
    dense = bg.GAM(f"y ~ 0 + {TERM}", data, context={"S": labelled(precision)})
    monkeypatch.setattr(relatives, "MANY_GROUPS", 100)
    model = bg.GAM(f"y ~ 0 + {TERM}", data, context={"S": labelled(precision)})
    found, wanted = model.sample(seed=1), dense.sample(seed=2)
    for ask in (bg.Posterior.variance_components, lambda fit: fit.group_effects("s(animal)")):
        np.testing.assert_allclose(
            (ask(found)["mean"] - ask(wanted)["mean"]) / ask(wanted)["sd"], 0, atol=0.15
        )
        np.testing.assert_allclose(ask(found)["sd"], ask(wanted)["sd"], rtol=0.12)
    ours, theirs = (m.sample_prior(4000, seed=1).predict(data[:5])["upper"] for m in (model, dense))
    np.testing.assert_allclose(ours, theirs, rtol=0.25)
    assert np.isfinite(model.to_pymc().compile_logp()(model.to_pymc().initial_point()))
