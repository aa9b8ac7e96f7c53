"""What each kind of term answers for itself, and that no other package asks for its class."""

import ast
import functools
import importlib
import pkgutil
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam.bases import BASES
from bayesgam.linalg.matrix import dense
from bayesgam.tables.columns import Factor, Numeric
from bayesgam.terms import field
from bayesgam.terms.base import Role, Term
from bayesgam.terms.latent import mesh_field
from bayesgam.terms.penalty import Penalty
from bayesgam.terms.recentring import recentring

ROWS = 240
LEVELS = tuple("abcdef")
RANDOM = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "y": RANDOM.normal(size=ROWS),
        "x": RANDOM.random(ROWS),
        "z": RANDOM.random(ROWS),
        "t": np.arange(ROWS) // 24,
        "g": np.resize(LEVELS, ROWS),
        "h": RANDOM.choice(LEVELS, ROWS),
    }
)
CHAIN = {
    name: [*LEVELS[max(k - 1, 0) : k], *LEVELS[k + 1 : k + 2]] for k, name in enumerate(LEVELS)
}
CONTEXT = {"nb": CHAIN} | {name: np.cov(RANDOM.normal(size=(6, 20))) for name in "STU"}
FORMULAS = {
    "product": "0 + x:g",
    "smooth": "s(x, k=5)",
    "varying slope": "s(x, k=5, by=z)",
    "shape": "s(x, bs='ps', k=6, shape='increasing')",
    "tensor": "te(x, g, bs=c('cr', 're'), k=4)",
    "intercepts": "(1 | g)",
    "slopes": "(1 + x | g)",
    "curves": "s(x, g, bs='fs', k=4)",
    "several groups": "s(cbind(g, h), bs='re')",
    "related": "s(g, bs='re', xt=list(S=list(S)))",
    "large field": "s(g, bs='mrf', xt=list(nb=nb))",
    "walk": "s(t, bs='rw1')",
    "mesh": "s(x, z, bs='spde', k=60)",
    "map in time": "te(g, t, bs=c('mrf', 'ar1'), xt=list(nb=nb))",
}


@functools.cache
def built(name):
    """The last term of a formula, and the frame of variables that it was built on."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(field, "MANY_REGIONS", 5)
        model = bg.GAM(f"y ~ {FORMULAS.get(name, name)}", DATA, context=CONTEXT)
    return model._model.assembly.structure.placed[-1].term, model._model.assembly.frame


def with_level(frame, name, level):
    return frame.take(slice(3)).with_columns({name: Factor(np.array([0, 1, 1]), ("a", level))})


@pytest.mark.parametrize(
    ("name", "role", "covariates", "factors", "group_variables", "width", "parts"),
    [
        ("product", Role.PARAMETRIC, "", "g", "", 6, "coded_columns"),
        ("smooth", Role.SMOOTH, "x", "", "", 4, "basis_transform"),
        ("varying slope", Role.SMOOTH, "x", "", "", 5, "basis_transform by"),
        ("shape", Role.SMOOTH, "x", "", "", 5, "basis_transform warp"),
        ("tensor", Role.SMOOTH, "xg", "g", "g", 24, "basis_transform"),
        ("intercepts", Role.RANDOM, "", "g", "g", 1, "grouping population"),
        ("slopes", Role.RANDOM, "", "g", "g", 2, "grouping population"),
        ("curves", Role.RANDOM, "", "g", "g", 4, "grouping population"),
        ("related", Role.RANDOM, "g", "g", "g", 1, "basis_transform population"),
        ("large field", Role.SMOOTH, "g", "g", "g", 5, "region_band"),
        ("walk", Role.LATENT, "t", "", "", 9, ""),
        ("map in time", Role.LATENT, "gt", "g", "g", 60, ""),
    ],
)
def test_what_a_term_is(name, role, covariates, factors, group_variables, width, parts):
    term, _ = built(name)
    assert term.role is role and term.width == width
    assert term.covariates == tuple(covariates) and list(term.factors) == list(factors)
    assert term.group_variables == tuple(group_variables)
    optional = [
        "basis_transform",
        "by",
        "coded_columns",
        "grouping",
        "population",
        "region_band",
        "warp",
    ]
    assert [part for part in optional if getattr(term, part) is not None] == parts.split()


def test_parts_that_a_term_lacks_are_not_saved():
    assert [each.name for each in fields(Term)] == ["label", "penalty"]


def test_a_groups_curve_has_margins_though_its_term_has_none():
    term, _ = built("curves")
    assert not term.margins and [margin.variables for margin in term.curve_margins] == [("x",)]


def test_coded_columns_have_the_names_that_r_gives():
    coded = built("product")[0].coded_columns
    assert coded.names == tuple(f"x:g{level}" for level in LEVELS)
    assert not coded.are_mixed and not coded.span_constant
    assert built("0 + g")[0].coded_columns.span_constant
    np.testing.assert_array_equal(coded.from_coefficients, np.eye(6))


@pytest.mark.parametrize("name", FORMULAS)
def test_training_rows_have_nothing_unseen(name):
    term, frame = built(name)
    found = term.block_with_unseen(frame, "sample", term.label)
    assert not found.new_groups and found.new_times is None and term.contains(frame).all()
    np.testing.assert_allclose(dense(found.block), dense(term.block(frame)))
    if (near := term.block_near(frame, frame)) is not None:
        np.testing.assert_allclose(dense(near), dense(term.block(frame)))


def test_a_new_group_is_refused_or_zero_or_drawn():
    term, frame = built("slopes")
    new = with_level(frame, "g", "new")
    with pytest.raises(bg.DataError, match="does not know the group 'new'"):
        term.block_with_unseen(new, "error", term.label)
    zero = term.block_with_unseen(new, "zero", term.label)
    assert not zero.new_groups and dense(zero.block).any(axis=1).tolist() == [True, False, False]
    (group,) = term.block_with_unseen(new, "sample", term.label).new_groups
    assert group.name == "new" and group.rows.tolist() == [1, 2]
    np.testing.assert_allclose(group.columns, np.column_stack([[1, 1], DATA.x[1:3]]))


@pytest.mark.parametrize("name", ["product", "tensor", "large field"])
def test_a_level_without_a_population_cannot_be_new(name):
    term, frame = built(name)
    with pytest.raises(bg.DataError, match="which the model does not know"):
        term.block_with_unseen(with_level(frame, "g", "new"), "sample", term.label)


def test_a_walk_goes_on_from_its_last_value_with_a_variance_that_grows_by_steps():
    term, frame = built("walk")
    later = frame.take(slice(3)).with_columns({"t": Numeric(np.array([9.0, 10, 14]))})
    found = term.block_with_unseen(later, "error", term.label)
    times, log_sd = found.new_times, np.log([2.0])
    assert times.rows.tolist() == [1, 2] and not dense(found.block)[1:].any()
    np.testing.assert_allclose(dense(times.block(log_sd)), dense(found.block)[[0, 0]])
    np.testing.assert_allclose(times.variance(log_sd), [4, 20])


def new_group_variance(name, parameters):
    term, frame = built(name)
    population = term.population
    entries = population.covariance_entries(population.population_root(np.array([parameters])))
    return (population.variance_loadings(frame) @ entries)[:, 0]


def test_the_variance_of_a_new_group():
    np.testing.assert_allclose(new_group_variance("intercepts", [np.log(2)]), 4)
    shared = np.where(DATA.g == DATA.h, 16, 8)  # a row may have the same group twice
    np.testing.assert_allclose(new_group_variance("several groups", [np.log(2)]), shared)
    found = new_group_variance("(1 + I(x - 0.5) | g)", [np.log(2), np.log(3), 2 * np.arctanh(0.5)])
    np.testing.assert_allclose(found, 4 + 6 * (DATA.x - 0.5) + 9 * (DATA.x - 0.5) ** 2)


def test_a_population_names_its_groups_and_effects():
    slopes, related = (built(name)[0].population for name in ("slopes", "related"))
    assert slopes.group_names == related.group_names == list(LEVELS)
    assert slopes.effect_names == ["(Intercept)", "x"] and slopes.variance_variables == ("x",)
    assert related.related and not slopes.related and slopes.to_effects is None


def test_a_band_keeps_neighbours_together():
    band = built("large field")[0].region_band
    assert band.regions == LEVELS and band.columns.shape == (6, 5)
    assert np.abs(np.diff(band.ranks)).tolist() == [1] * 5


def test_only_a_term_with_a_mesh_has_a_range():
    assert mesh_field(built("mesh")[0]).range(np.log([1, 0.3])) == pytest.approx(0.3)
    assert mesh_field(built("map in time")[0]) is None


@pytest.mark.parametrize("name", FORMULAS)
def test_only_dense_terms_without_a_population_can_lose_their_penalty(name):
    term, _ = built(name)
    if name in ("product", "smooth", "varying slope", "shape", "tensor"):
        assert term.unpenalized().free == term.size
    else:
        assert term.unpenalized() is None


def test_an_unconstrained_term_has_no_shape_and_no_fixed_smoothing():
    assert built("shape")[0].unconstrained().warp is None
    assert np.isnan(built("s(x, sp=1)")[0].unconstrained().penalty.fixed).all()


@pytest.mark.parametrize("name", ["smooth", "large field"])
def test_a_term_is_recentred_over_other_rows(name):
    term, frame = built(name)
    steps, some = recentring(term, frame), frame.take(slice(50))
    moved = steps.centred(steps.totals(some), len(some))
    assert np.abs(dense(term.block(some)).mean(axis=0)).max() > 1e-3
    np.testing.assert_allclose(dense(moved.block(some)).mean(axis=0), 0, atol=1e-10)
    assert recentring(*built("varying slope")) is None and recentring(*built("slopes")) is None


@pytest.mark.parametrize(
    ("name", "kind", "derivatives"),
    [
        ("smooth", "numbers", 2),
        ("s(x, bs='tent')", "numbers", 1),
        ("s(x, bs='wavelet', k=16)", "numbers", 1),
        ("s(x, bs='wavelet', k=16, xt=list(wavelet='haar'))", "numbers", 0),
        ("s(x, z, bs='sos', k=10)", "sphere", 2),
        ("related", "levels", 2),
        ("large field", "regions", 2),
        ("walk", "times", 0),
        ("s(t, bs='rw2')", "times", 1),
        ("s(t, bs='ar1')", "times", 0),
        ("mesh", "mesh", 1),
    ],
)
def test_where_a_margin_lives_and_how_smooth_it_is(name, kind, derivatives):
    (margin,) = built(name)[0].margins
    assert (margin.domain.kind, margin.smoothness.derivatives) == (kind, derivatives)
    assert margin.domain.whole_steps == ("ar1" in name)
    assert margin.domain.least_points == 200 * ("wavelet" in name)
    assert margin.has_boundary == (kind == "mesh")


def test_a_users_basis_may_call_its_fields_anything(monkeypatch):
    @dataclass(frozen=True)
    class Powers(bg.Basis):
        domain: str
        smoothness: str
        step: float

        @classmethod
        def build(cls, x, options):
            return cls("mine", "mine", 0.5), [np.diag([0.0, 0, 1, 1])]

        def evaluate(self, x):
            return x ** np.arange(4)

    monkeypatch.setitem(BASES, "powers", Powers)
    fit = bg.GAM("y ~ s(x, bs='powers', fx=TRUE)", DATA.assign(y=DATA.x**3 + DATA.y / 1e6)).fit()
    slope = fit.derivative("s(x)", data={"x": [0.5]})["mean"]
    np.testing.assert_allclose(slope, 0.75, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("smooth", "diagonals"),
        ("s(g, bs='re', xt=list(S=list(S, T, U)))", "dense_matrices"),
        ("slopes", "correlated"),
        ("large field", "band"),
        ("s(x, bs='wavelet', k=16)", "local"),
        ("map in time", "process_ranks"),
    ],
)
def test_a_penalty_has_one_form_and_its_draws_have_its_precision(name, form):
    penalty = built(name)[0].penalty
    forms = ("diagonals", "dense_matrices", "band", "local", "correlated")
    found = [each for each in forms if getattr(penalty, each) is not None]
    assert found + ["process_ranks"] * bool(penalty.process_ranks) == [form]

    parameters = np.linspace(-0.3, 0.4, len(penalty.names) + len(penalty.extras))
    precision = np.zeros((penalty.rank, penalty.rank))
    precision[penalty.entries] = penalty.values(parameters)
    root = penalty.draw(np.tile(parameters, (penalty.rank, 1)), np.eye(penalty.rank))
    np.testing.assert_allclose(root.T @ root @ precision, np.eye(penalty.rank), atol=1e-8)
    if form in ("diagonals", "dense_matrices"):
        total = np.tensordot(np.exp(-2 * parameters), penalty.fixed_matrices(), 1)
        np.testing.assert_allclose(total, precision, atol=1e-10)
    else:
        assert penalty.fixed_matrices() is None


HOMES = ("terms", "bases", "processes")


def descendants(cls):
    return {cls} | {found for child in cls.__subclasses__() for found in descendants(child)}


@functools.cache
def class_names():
    for home in HOMES:
        for module in pkgutil.iter_modules(importlib.import_module(f"bayesgam.{home}").__path__):
            importlib.import_module(f"bayesgam.{home}.{module.name}")
    classes = descendants(Term) | descendants(Penalty) | descendants(bg.Basis)
    return {cls.__name__ for cls in classes if cls.__module__.startswith("bayesgam.")}


def class_tests(source):
    """The lines that test the class of a term, penalty or basis, or probe for an attribute."""
    tree = ast.parse(source)
    imported = {
        alias.asname or alias.name
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("bayesgam.")
        for alias in node.names
        if node.module.split(".")[1] in HOMES and alias.name in class_names()
    }

    def names_a_class(node):
        return any(isinstance(part, ast.Name) and part.id in imported for part in ast.walk(node))

    def is_test(node):
        if isinstance(node, ast.Compare):
            return "type(" in ast.unparse(node.left) and names_a_class(node)
        if isinstance(node, ast.MatchClass):
            return names_a_class(node.cls)
        function = ast.unparse(node.func) if isinstance(node, ast.Call) else None
        if function in ("isinstance", "issubclass", "cast"):
            return names_a_class(node.args[function != "cast"])
        if function == "hasattr" or (function == "getattr" and len(node.args) == 3):
            return ast.unparse(node.args[0]).endswith(("term", "effect", "penalty", "basis"))
        return False

    return sorted(node.lineno for node in ast.walk(tree) if is_test(node))


def test_each_way_to_test_a_class_is_noticed():
    source = """from bayesgam.terms.smooth import Smooth as Curve
isinstance(t, int | Curve)
type(t) is Curve
cast(Curve, t)
getattr(placed.term, "by", None)
hasattr(margin.basis, "loops")
isinstance(t, int), getattr(column, "clock", None)"""
    assert class_tests(source) == [2, 3, 4, 5, 6]


def test_no_other_package_tests_the_class_of_a_term():
    root = Path(bg.__file__).parent
    found = [
        f"{path.relative_to(root)}:{line}"
        for path in sorted(root.rglob("*.py"))
        if path.relative_to(root).parts[0] not in HOMES
        for line in class_tests(path.read_text(encoding="utf-8"))
    ]
    assert not found, "Ask the term, its penalty or its margin instead: see terms/base.py."
