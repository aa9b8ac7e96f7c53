"""The route that each kind of model takes, on either side of each threshold."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam.assembly import plan
from bayesgam.assembly.plan import Route, Storage
from bayesgam.families import read_family
from bayesgam.formula.specs import read_formula

ALL, GAUSSIAN, JOINT = Route.ALL_ROWS, Route.GAUSSIAN, Route.JOINT
MANY, VERY_MANY = 10_000, 100_001
SHAPE = "s(x, shape='increasing', k=5)"


@pytest.fixture(scope="module")
def table():
    generator, place = np.random.default_rng(0), np.arange(VERY_MANY)
    return pd.DataFrame(
        {
            "x": generator.random(VERY_MANY),
            "y": generator.gamma(2, size=VERY_MANY),
            "count": generator.poisson(2, VERY_MANY),
            "crowd": generator.poisson(100, VERY_MANY),
            "rare": 1 * (place % 5000 == 0),
            "flag": place % 2,
            "t": place % 20,
            "g": (place % 600).astype(str),
            "kind": np.array(["a", "b", "c"])[place % 3],
        }
    )


@pytest.mark.parametrize(
    ("formula", "family", "rows", "in_chunks", "fitting", "sampling"),
    [
        ("y ~ x", "gaussian", VERY_MANY - 1, False, ALL, ALL),  # which has sufficient statistics
        ("y ~ x", "gaussian", VERY_MANY, True, GAUSSIAN, GAUSSIAN),
        ("count ~ x", "poisson", MANY - 1, False, ALL, ALL),
        ("count ~ x", "poisson", MANY, False, JOINT, GAUSSIAN),
        ("count ~ x", "poisson", VERY_MANY, True, GAUSSIAN, GAUSSIAN),
        ("count ~ x", "negative_binomial", MANY, False, JOINT, JOINT),
        ("count ~ x", "negative_binomial", VERY_MANY, True, JOINT, JOINT),
        (["y ~ x", "sigma ~ x"], "gaussian", MANY, False, JOINT, JOINT),
        # Many events in each row, or few in all
        ("crowd ~ x", "poisson", 1999, False, ALL, ALL),
        ("crowd ~ x", "poisson", 2000, False, ALL, GAUSSIAN),
        ("rare ~ x", "binomial", MANY, False, ALL, GAUSSIAN),
        ("rare ~ x", "binomial", VERY_MANY, True, ALL, GAUSSIAN),
        # Too many coefficients for the rows
        ("count ~ s(x, bs='ps', k=50)", "poisson", MANY, False, JOINT, GAUSSIAN),
        ("count ~ s(x, bs='ps', k=51)", "poisson", MANY, False, ALL, ALL),
        ("count ~ x + (1 | g)", "poisson", VERY_MANY, False, ALL, ALL),
        # Terms that only some working models allow for
        (f"count ~ {SHAPE}", "poisson", MANY, False, ALL, GAUSSIAN),
        (f"count ~ {SHAPE}", "poisson", VERY_MANY, True, GAUSSIAN, GAUSSIAN),
        (f"count ~ {SHAPE}", "negative_binomial", VERY_MANY, False, ALL, ALL),
        ("count ~ s(t, bs='ar1')", "poisson", VERY_MANY, False, ALL, GAUSSIAN),
        # Likelihoods that are no sum over rows with one plain response
        ("y ~ x + ar1()", "gaussian", VERY_MANY, False, ALL, ALL),
        ("y | cens(flag) ~ x", "gaussian", VERY_MANY, False, ALL, ALL),
        ("y | trunc(lb=0) ~ x", "gaussian", VERY_MANY, False, ALL, ALL),
        ("y | se(x) ~ x", "gaussian", VERY_MANY, False, ALL, ALL),
        ("Surv(y, flag) ~ x", "weibull", VERY_MANY, False, ALL, ALL),
        ("Surv(y, flag) ~ x", "cox.ph", MANY, False, ALL, ALL),
        ("kind ~ x", "categorical", VERY_MANY, False, ALL, ALL),
        ("y ~ x", "huber", MANY, False, ALL, ALL),
    ],
)
def test_a_model_takes_its_route(formula, family, rows, in_chunks, fitting, sampling, table):
    problem = bg.GAM(formula, table[:rows], family)._model.problem
    assert problem.in_chunks == in_chunks
    assert plan.fitting_route(problem) is fitting
    assert plan.sampling_route(problem) is sampling


@pytest.mark.parametrize(
    ("formula", "family", "rows", "storage"),
    [
        ("y ~ x", "gaussian", VERY_MANY - 1, Storage.MEMORY),
        ("y ~ x + ar1()", "gaussian", VERY_MANY - 1, Storage.MEMORY),
        ("y ~ x", "gaussian", VERY_MANY, Storage.CHUNKS),
        (f"y ~ {SHAPE}", "gamma", VERY_MANY, Storage.CHUNKS),
        (f"y ~ {SHAPE}", "student_t", VERY_MANY, Storage.NEITHER),
        ("y ~ x + ar1()", "gaussian", VERY_MANY, Storage.NEITHER),
        ("y | cens(flag) ~ x", "gaussian", VERY_MANY, Storage.NEITHER),
        ("kind ~ x", "categorical", VERY_MANY, Storage.NEITHER),
    ],
)
def test_partitions_are_fetched_kept_or_refused(formula, family, rows, storage):
    specs = [read_formula(formula)]
    assert plan.storage_of_partitions(read_family(family, None), specs, rows) is storage


@pytest.mark.parametrize(
    ("right", "family", "rows", "is_merged"),
    [
        ("x + (1 | g)", "poisson", MANY, True),
        ("x + (1 | g)", "poisson", MANY - 1, False),
        ("(1 + x | g)", "poisson", MANY, False),
        ("x", "poisson", MANY, False),
        ("x + (1 | g)", "poisson(sqrt)", MANY, False),
    ],
)
def test_rows_are_merged_where_groups_make_them_alike(right, family, rows, is_merged, table):
    problem = bg.GAM(f"count ~ {right}", table[:rows], family)._model.problem
    groups = plan.groups_to_merge(problem.structure, problem.mu_matrix)
    assert (groups is not None) == is_merged
