"""Time `sample()` with 30% of a covariate missing, beside the complete table, for docs/speed.md.

    python benchmarks/unknowns.py

Each job has a process of its own.
"""

import json
import sys
from typing import Any

import numpy as np
import pandas as pd
from jobs import load_sampler, timed
from speed import REPEATS, measure, median_run, print_header, print_row, seconds_of
from unknown_ranks import has_gap

import bayesgam as bg

TERMS = {"line": "{}", "smooth": "s({})"}


def arguments(term: str, family: str, table: str, count: int) -> tuple[Any, ...]:
    """`table` is "gaps", or the complete one with both formulas or "alone" with the first."""
    generator = np.random.default_rng(0)
    z = generator.normal(size=count)
    x = generator.normal(z / 2)
    eta = (x if term == "line" else np.sin(x)) + z / 2
    y = generator.normal(eta) if family == "gaussian" else generator.poisson(np.exp(eta / 2))
    is_missing = has_gap(generator, y) & (table == "gaps")
    rows = pd.DataFrame({"y": y, "z": z, "x": np.where(is_missing, np.nan, x)})
    if table == "alone":
        return f"y ~ {TERMS[term].format('x')} + z", rows, family
    return [f"y ~ {TERMS[term].format('mi(x)')} + z", "x | mi() ~ z"], rows, [family, "gaussian"]


def job(term: str, family: str, table: str, count: str) -> dict[str, Any]:
    given = arguments(term, family, table, int(count))
    load_sampler()
    bg.GAM(*arguments(term, family, "gaps", 200)).sample(seed=1)  # which imports SciPy's families

    def sampled() -> Any:
        posterior = bg.GAM(*given).sample(seed=1)
        return posterior if table == "alone" else posterior["y"]

    return timed(sampled)


def main() -> None:
    print_header("model", "rows", "gaps, s", "no gaps, s", "ratio", "y alone, s", "ratio", "draws")
    sizes = [(term, family, 10_000) for family in ("gaussian", "poisson") for term in TERMS]
    for term, family, count in [*sizes, ("smooth", "gaussian", 40_000)]:
        gaps, *others = (
            median_run(
                [
                    measure(term, family, table, str(count), script="unknowns.py")
                    for _ in range(REPEATS)
                ]
            )
            for table in ("gaps", "both", "alone")
        )
        cells = [
            cell
            for run in others
            for cell in (seconds_of(run), f"{gaps['seconds'] / run['seconds']:.1f}")
        ]
        print_row(f"{family}, {term}", f"{count:,}", seconds_of(gaps), *cells, gaps["line"])


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(job(*sys.argv[1:])))
    else:
        main()
