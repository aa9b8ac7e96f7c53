"""Importing bayesgam leaves the garbage collector as the user had it."""

import subprocess
import sys

import pytest


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("pass", "gc.isenabled() and gc.get_freeze_count() < 1000"),
        ("gc.disable()", "not gc.isenabled()"),
        ("kept = [[] for _ in range(5000)]; gc.freeze()", "gc.get_freeze_count() > 5000"),
    ],
)
def test_the_collector_is_left_as_it_was(before, after):
    code = f"import gc; {before}; import bayesgam; assert {after}"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
