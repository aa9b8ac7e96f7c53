"""A family is one file, and only the choice of its observation model looks at its class."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayesgam as bg
from bayesgam import state
from bayesgam.families import FAMILIES, read_family

PACKAGE = Path(bg.__file__).parent

MGCV_NAMES = {
    "Gamma": "gamma",
    "inverse.gaussian": "inverse_gaussian",
    "nb": "negative_binomial",
    "tw": "tweedie",
    "scat": "student_t",
    "betar": "beta",
    "ocat": "ordinal",
}
NEEDED = {
    "gfam": "(list(poisson, gaussian))",
    "negbin": "(2)",
    "Tweedie": "(1.5)",
}  # arguments that have no default


def built_in_subclasses(base):
    for kind in base.__subclasses__():
        if kind.__module__.startswith("bayesgam."):
            yield kind
            yield from built_in_subclasses(kind)


CLASSES = set(built_in_subclasses(bg.Family))
CLASS_NAMES = {kind.__name__ for kind in CLASSES}
NAMES = {name for kind in CLASSES for name in (kind.name, *kind.aliases) if name}
# These also name a kind of residual, the coefficients, GCV's inflation and a list of neighbours.
# They count only where they are held against a family or a `.name`.
AMBIGUOUS = {"categorical", "quantile", "beta", "gamma", "nb"}


def last_word(node):
    return getattr(node, "id", None) or getattr(node, "attr", "")


def is_family(node):
    return last_word(node).endswith("family")


def is_familys_name(node):
    return isinstance(node, ast.Attribute) and node.attr == "name" and is_family(node.value)


def names_a_class(node):
    parts = [p for p in ast.walk(node) if last_word(getattr(p, "value", None)) not in ("pl", "pd")]
    return any(last_word(part) in CLASS_NAMES for part in parts)


def spelt_names(nodes):
    parts = [part for node in nodes for part in ast.walk(node)]
    return {part.value for part in parts if isinstance(part, ast.Constant)} & NAMES


def compares_a_family(subject, others):
    """Whether a comparison or a `match` holds a family against a name, a table or a class."""
    parts = [part for side in (subject, *others) for part in ast.walk(side)]
    names = spelt_names([subject, *others])
    if names - AMBIGUOUS or any(map(names_a_class, [subject, *others])):
        return True
    return bool(names) and any(is_family(p) or getattr(p, "attr", "") == "name" for p in parts)


def is_family_test(node):
    match node:
        case ast.Call(ast.Name("isinstance" | "issubclass"), [_, classes]):
            return names_a_class(classes)
        case ast.Call(ast.Name("type" | "hasattr" | "getattr"), [subject, *_]):
            return is_family(subject)
        case ast.Call(ast.Attribute(owner, "get" | "index" | "startswith" | "endswith"), [key, *_]):
            return is_familys_name(key) or is_familys_name(owner)
        case ast.Attribute(owner, "__class__"):
            return is_family(owner)
        case ast.Subscript(_, key):
            return is_familys_name(key)
        case ast.Compare(left, [ast.In() | ast.NotIn()]) if is_familys_name(left):
            return True
        case ast.Compare(left, _, others):
            return compares_a_family(left, others)
        case ast.Match(subject, cases):
            return compares_a_family(subject, [case.pattern for case in cases])
        case ast.Dict(keys):
            keys = [key for key in keys if key is not None]
            return bool(spelt_names(keys) - AMBIGUOUS) or any(map(names_a_class, keys))
    return False


def lines_with_family_tests(source):
    return sorted({node.lineno for node in ast.walk(ast.parse(source)) if is_family_test(node)})


def test_one_module_alone_tests_a_familys_name_or_type():
    found = []
    for path in sorted(PACKAGE.rglob("*.py")):
        name = path.relative_to(PACKAGE).as_posix()
        if not name.startswith("families/") and name != "observations/kinds.py":
            found += [f"{name}:{n}" for n in lines_with_family_tests(path.read_text("utf-8"))]
    assert not found, f"Give the behaviour to its observation model, at {', '.join(found)}"


@pytest.mark.parametrize(
    "source",
    [
        "isinstance(f, Quantile)",
        "isinstance(f, binomial.Binomial | Exposed)",
        "type(f) is Gaussian",
        "type(structure.family).__module__",
        "family.__class__.__name__",
        "hasattr(family, 'levels')",
        "chosen.name == 'beta'",
        "name != 'poisson'",
        "(f.name, f.link) == ('gaussian', 'identity')",
        "structure.family.name in KNOWN",
        "family.name.startswith('quasi')",
        "CODES[family.name]",
        "CODES.get(family.name)",
        "{'poisson': 1}",
        "{Poisson: 1}",
        "match f:\n case Ordinal(): pass",
        "match f.name:\n case 'gamma': pass",
    ],
)
def test_the_scan_finds(source):
    assert lines_with_family_tests(source) == [1]


@pytest.mark.parametrize(
    "source",
    ["kind == 'quantile'", "Gaussian('identity')", "f'{family.name}'", "one.name == other.name"],
)
def test_the_scan_lets_pass(source):
    assert not lines_with_family_tests(source)


@pytest.mark.parametrize(("alias", "name"), MGCV_NAMES.items())
def test_mgcvs_names_are_read_and_reserved(alias, name):
    assert type(read_family(alias)) is FAMILIES[name]
    assert read_family(alias).link == ("inverse" if alias == "Gamma" else FAMILIES[name].links[0])
    for taken in (alias, name):
        with pytest.raises(bg.ModelError, match="is built in"):
            bg.register_family(type("Mine", (bg.Family,), {"name": taken}))


@pytest.mark.parametrize("name", ["shash", "BCCG", "negbin"])
def test_a_users_family_may_take_a_newer_name(name, monkeypatch):
    monkeypatch.setattr("bayesgam.families.FAMILIES", dict(FAMILIES))
    monkeypatch.setattr(state, "CLASSES", dict(state.CLASSES))
    monkeypatch.setattr(state, "TAGS", dict(state.TAGS))
    mine = type("Mine", (bg.Family,), {"name": name})
    bg.register_family(mine)
    assert type(read_family(name)) is mine


def test_each_built_in_family_is_registered_and_has_its_tag_for_saved_fits():
    for kind in CLASSES:
        if "name" in vars(kind):
            assert FAMILIES[kind.name] is kind
            assert state.TAGS[kind] == f"family {kind.name}"
            assert read_family(kind.name + NEEDED.get(kind.name, "")).built_in
    assert not type("Mine", (FAMILIES["gaussian"],), {})("identity").built_in


NEW_FAMILY = """
from bayesgam.families.base import Family
from bayesgam.families.negative_binomial import NegativeBinomial
from bayesgam.state import frozen


@frozen("family waiting")
class Waiting(Family):
    name = "waiting"
    aliases = ("wait",)
    links = ("log",)

    def log_density(self, ops, data, at):
        return data.weights * (-at["eta"] - data.y / at["mu"])


@frozen("family derived")
class Derived(NegativeBinomial):
    name = "derived"
"""

SESSION = """
import numpy as np
import bayesgam as bg

trees = bg.datasets.load("trees")
bg.GAM("Volume ~ Girth", trees, "wait").fit().save("fit.nc")
known = bg.GAM("Volume ~ Girth", trees, "gamma(sigma=1)").fit()
np.testing.assert_allclose(bg.load("fit.nc").predict()["mean"], known.predict()["mean"], 1e-5)
assert bg.families.read_family("waiting").built_in
assert bg.families.read_family("derived").name == "derived"
assert bg.families.read_family("nb").name == "negative_binomial"
"""


def run_with_family_file(folder, source, script):
    """Run a script on a copy of the package that has one more file."""
    shutil.copytree(PACKAGE, folder / "bayesgam")
    (folder / "bayesgam" / "families" / "waiting.py").write_text(source)
    environment = os.environ | {"PYTHONPATH": str(folder)}
    command = [sys.executable, "-c", script]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_a_family_in_one_new_file_is_found_fitted_and_saved(tmp_path):
    result = run_with_family_file(tmp_path, NEW_FAMILY, SESSION)
    assert result.returncode == 0, result.stderr


def test_two_families_cannot_share_a_name(tmp_path):
    source = NEW_FAMILY.replace('("wait",)', '("nb",)')
    assert "are both 'nb'" in run_with_family_file(tmp_path, source, "import bayesgam").stderr


def test_a_method_that_is_never_called_is_named(monkeypatch):
    class Linked(bg.Family):
        name = "linked"

        def row_log_likelihoods(self, ops, data, at, series):
            return 0.0

    monkeypatch.setattr("bayesgam.families.FAMILIES", {})
    monkeypatch.setattr(state, "register", lambda tag, cls: None)
    with pytest.warns(bg.BayesGAMWarning, match="row_log_likelihoods, which bayesgam does not"):
        bg.register_family(Linked)
