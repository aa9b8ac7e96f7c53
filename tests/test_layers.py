"""The imports of the source run one way, as docs/architecture.md draws them."""

import ast
import graphlib
from pathlib import Path

import pytest

import bayesgam

PACKAGE = Path(bayesgam.__file__).parent
# Each imports only from those before it. Single modules at the top are not ranked.
LAYERS = [
    *("tables", "formula", "expressions", "linalg", "autodiff", "tape", "bases", "processes"),
    *("terms", "families", "predictors", "observations", "structure", "unknowns", "assembly"),
    *(
        "problem",
        "fitted",
        "libraries",
        "reml",
        "sampling",
        "results",
        "saving",
        "embedding",
        "plots",
        "export",
        "fits",
    ),
    "models",
    "search",
    "cli",
]


def name_of(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


@pytest.fixture(scope="module")
def imports():
    """What each module imports, also inside its functions and for its types alone."""
    paths = {name_of(path): path for path in PACKAGE.rglob("*.py")}
    found = {}
    for name, path in paths.items():
        found[name] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bayesgam"):
                for alias in node.names:
                    submodule = f"{node.module}.{alias.name}"
                    found[name].add(submodule if submodule in paths else node.module)
    return found


def package_of(module):
    return [*module.split("."), ""][1]


def reached_from(start, imports):
    reached, waiting = set(), [start]
    while waiting:
        new = imports[waiting.pop()] - reached
        reached |= new
        waiting += new
    return reached


def test_every_folder_is_a_layer():
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert folders == {*LAYERS, "datasets"}


def test_no_modules_import_each_other_in_a_circle(imports):
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)


def test_a_layer_imports_only_from_earlier_ones(imports):
    rank = {layer: place for place, layer in enumerate(LAYERS)}
    upwards = [
        (module, other)
        for module, others in imports.items()
        for other in others
        if rank.get(package_of(other), -1) > rank.get(package_of(module), len(rank))
    ]
    assert not upwards


@pytest.mark.parametrize("module", ["results.kinds", "results.averages.averages", "saving.storage"])
def test_answers_and_saved_fits_need_neither_the_optimizer_nor_the_sampler(module, imports):
    reached = reached_from(f"bayesgam.{module}", imports)
    assert "bayesgam.fitted.fitted" in reached
    assert not {package_of(name) for name in reached} & {"reml", "sampling"}
