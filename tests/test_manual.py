"""The code of the README, the manual and the examples runs, and without a warning."""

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


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    members = [name for kind in (bg.GAM, bg.Mode, bg.Posterior, bg.Predictor) for name in dir(kind)]
    public = {name for name in (*bg.__all__, *members) if not name.startswith("_")}
    assert not public - set(re.findall(r"\w+", page))
