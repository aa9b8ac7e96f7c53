"""The code of the README, the manual and the examples runs, and without a warning."""

import pkgutil
import re
import runpy
from pathlib import Path

import pytest

import bayesgam as bg

ROOT = Path(__file__).parents[1]
PAGES = runpy.run_path(str(ROOT / "docs" / "run_pages.py"))


@pytest.mark.slow
@pytest.mark.parametrize("path", PAGES["sources"](), ids=lambda path: path.name)
def test_the_code_runs(path, tmp_path):
    finished = PAGES["run"](path, tmp_path)
    assert finished.returncode == 0, finished.stderr
    assert not re.search("BayesGAMWarning|ConvergenceWarning|divergences after", finished.stderr)


def test_the_api_page_describes_everything_public():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    shown = [pkgutil.resolve_name(path) for path in re.findall(r"^::: (\S+)", page, re.MULTILINE)]
    for name in set(bg.__all__) - {"__version__"}:
        assert getattr(bg, name) in shown and getattr(bg, name).__doc__, name
    kinds = bg.GAM, bg.Mode, bg.Posterior, bg.Prior, bg.Predictor, bg.CrossValidation
    for kind in (*kinds, bg.JointMode, bg.JointPosterior, bg.JointCrossValidation, bg.Pooled):
        for name in (name for name in dir(kind) if not name.startswith("_")):
            owners = [base for base in kind.__mro__ if base in shown and name in vars(base)]
            assert any(vars(owner)[name].__doc__ for owner in owners), f"{kind.__name__}.{name}"
