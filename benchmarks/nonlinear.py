"""Time non-linear models with groups, for docs/speed.md.

    python benchmarks/nonlinear.py

Each job has a process of its own.
"""

import json
import sys
from typing import Any

from jobs import load_sampler, timed
from speed import REPEATS, measure, median_run, print_header, print_row, seconds_of

import bayesgam as bg

MODELS = {
    "orange": [
        "circumference ~ logistic(age, top, mid, width)",
        "top ~ (1 | Tree)",
        "mid + log(width) ~ 1",
    ],
    "theoph": [
        "conc ~ oral_dose(Time, Dose, ka, ke, clearance)",
        "log(ka) + log(clearance) ~ (1 | Subject)",
        "log(ke) ~ 1",
    ],
    "soybean": [
        "weight ~ top / (1 + exp((mid - Time) / width))",
        "top ~ Variety + (1 | Plot)",
        "mid + log(width) ~ 1",
    ],
}


def job(name: str, method: str) -> dict[str, Any]:
    rows = bg.datasets.load(name)
    if method == "fit":
        return timed(lambda: bg.GAM(MODELS[name], rows, nonlinear=True).fit())
    load_sampler()
    return timed(lambda: bg.GAM(MODELS[name], rows, nonlinear=True).sample(seed=1))


def main() -> None:
    print_header("data", "`fit()`, s", "`sample()`, s", "draws")
    for name in MODELS:
        fit, sample = (
            median_run([measure(name, method, script="nonlinear.py") for _ in range(REPEATS)])
            for method in ("fit", "sample")
        )
        print_row(name, seconds_of(fit), seconds_of(sample), sample["line"])


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(job(*sys.argv[1:])))
    else:
        main()
