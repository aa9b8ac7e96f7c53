"""Time bayesgam beside its peers, each in a process of its own. docs/speed.md has the results.

    python benchmarks/speed.py small DATA_FOLDER    five posteriors, against brms and plain PyMC
    python benchmarks/speed.py variants             one change at a time to a plain model
    python benchmarks/speed.py surfaces DATA_FOLDER three hierarchical surfaces, against gam
    python benchmarks/speed.py modes SHARED_FOLDER  fit() on the reference cases, against gam
    python benchmarks/speed.py rows                 fit() on 10⁴ to 10⁷ rows, against bam
    python benchmarks/speed.py large                posteriors and predictions of 10⁶ rows; Dask
    python benchmarks/speed.py groups               5,000 groups and 3,000 regions, against bam
    python benchmarks/speed.py gradients            their gradients, against a pass over memory

The peers need R with brms, mgcv, lme4, glmmTMB and jsonlite. Nothing else should run meanwhile. The
environment variable REPEATS sets how many runs a median is taken from.
"""

import argparse
import itertools
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from many_rows import SECOND_FORMULAS, TERMS
from variants import SURFACES, VARIANTS

HERE = Path(__file__).resolve().parent
MODELS = ("mcycle", "wesdr", "sitka", "mack", "chicago")
R_JOBS = (
    "brms",
    "gam",
    "gam_surface",
    "bam",
    "bam_groups",
    "lme4",
    "glmmTMB",
    "gam_table",
    "salamanders",
)
PATIENCE = 120  # seconds, for brms, and for bam with thousands of groups
LONG_PATIENCE = 600
REPEATS = int(os.environ.get("REPEATS", 3))


def measure(
    *words: Any, threads: int = 1, script: str = "", patience: float = 0, **environment: str
) -> dict[str, Any]:
    """A job's own figures, with its whole time and the peak memory of its largest process."""
    patience = patience or (PATIENCE if words[0] in ("brms", "bam_groups") else LONG_PATIENCE)
    script = script or ("peers.R" if words[0] in R_JOBS else "jobs.py")
    command = ["Rscript" if script.endswith(".R") else sys.executable, HERE / script, *words]
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    with tempfile.TemporaryFile("w+") as printed:
        start = time.time()
        child = subprocess.Popen(
            list(map(str, command)),
            stdout=printed,
            env=os.environ | limits | environment,
            start_new_session=True,
        )
        timer = threading.Timer(patience, os.killpg, (child.pid, signal.SIGKILL))
        timer.start()
        _, child.returncode, usage = os.wait4(child.pid, 0)
        timer.cancel()
        found = {"whole": time.time() - start, "megabytes": usage.ru_maxrss / 1024}
        printed.seek(0)
        if child.returncode == 0:
            found |= json.loads(printed.read().splitlines()[-1])
            if "printed_at" in found:
                found["whole"] = found.pop("printed_at") - start
        elif found["whole"] < patience:
            raise RuntimeError(f"{command} failed")
    print(*words, json.dumps(found), file=sys.stderr, flush=True)
    return found


def median_run(runs: list[dict[str, Any]], key: str = "seconds") -> dict[str, Any]:
    return sorted(runs, key=lambda run: run.get(key, np.inf))[len(runs) // 2]


def in_turns(*jobs: tuple[Any, ...], repeats: int = REPEATS) -> list[dict[str, Any]]:
    """Each job's median run. They take turns, so that a change of the machine's speed hits all."""
    rounds = [[measure(*job) for job in jobs] for _ in range(repeats)]
    return [median_run(list(runs)) for runs in zip(*rounds, strict=True)]


def print_header(*names: str) -> None:
    print_row(*names)
    print_row(*["---"] * len(names))


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def seconds_of(run: dict[str, Any]) -> str:
    if "seconds" not in run:
        return f"over {PATIENCE}"
    return f"{run['seconds']:.{2 if run['seconds'] < 10 else 1}f}"


def megabytes_of(run: dict[str, Any]) -> str:
    return f"{run['megabytes']:,.0f}"


def edf_of(run: dict[str, Any]) -> str:
    return f"{run['edf']:,.1f}" if run.get("edf") else "–"


def small(folder: Path) -> None:
    runs = {}
    with tempfile.TemporaryDirectory() as cache:
        ours = partial(measure, "bayesgam", folder, script="posteriors.py", NUMBA_CACHE_DIR=cache)
        print(f"The first run on a machine takes {ours(MODELS[0])['whole']:.1f} s.\n")
        for model in MODELS:
            runs[model, "bayesgam"] = median_run([ours(model) for _ in range(REPEATS)], "whole")
            runs[model, "pymc"] = measure("pymc", folder, model, script="posteriors.py")
            runs[model, "brms"] = measure("brms", folder, model)
    names = "least ESS", "tail", "divergences", "steps", "sampling, s", "ESS/s", "whole, s"
    print_header("model", "by", *names)
    for (model, peer), run in runs.items():
        cells = [*["–"] * 6, f"over {PATIENCE}"]
        if "ess" in run:
            cells = [f"{run[key]:,.0f}" for key in ("ess", "tail", "divergences", "steps")]
            rate = run["ess"] / run["sampling"]
            cells += [f"{run['sampling']:.2f}", f"{rate:,.1f}", f"{run['whole']:.1f}"]
        print_row(model, peer, *cells)
    draw(runs, ("bayesgam", "pymc", "brms"))


def draw(runs: dict[tuple[str, str], dict[str, Any]], peers: tuple[str, ...]) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 2, figsize=(9, 3), sharey=True, layout="constrained")
    for peer, marker, colour in zip(peers, "os^", ("#0072B2", "#009E73", "#D55E00"), strict=True):
        own = [runs[model, peer] for model in MODELS]
        rates = [run["ess"] / run["sampling"] if "ess" in run else np.nan for run in own]
        for ax, values in zip(axes, (rates, [run["whole"] for run in own]), strict=True):
            ax.semilogx(values, MODELS, marker, color=colour, label=peer)
    axes[0].set(xlabel="effective draws per second of sampling", ylim=(4.5, -0.5))
    axes[1].set(xlabel=f"seconds to a printed summary (stopped at {PATIENCE})")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    figure.savefig(HERE.parent / "docs" / "images" / "speed.png", dpi=90)


def variants() -> None:
    print("| change | seconds | times the plain model | draws |\n" + "| --- " * 4 + "|")
    runs = {name: measure("variant", name) for name in VARIANTS}
    for name, run in runs.items():
        ratio = run["seconds"] / runs["plain"]["seconds"]
        print(f"| {name} | {run['seconds']:.2f} | {ratio:.1f} | {run['line']} |")


def surfaces(folder: Path) -> None:
    print("| model | `gam`, s | edf | `sample()`, s | edf | draws |\n" + "| --- " * 6 + "|")
    for name, formula in SURFACES.items():
        runs = measure("gam_surface", folder, formula), measure("surface", folder, name)
        figures = " | ".join(f"{run['seconds']:.1f} | {run['edf']:.1f}" for run in runs)
        print(f"| {name} | {figures} | {runs[1]['line']} |", flush=True)


def modes(folder: Path) -> None:
    ours, theirs = (measure(job, folder)["seconds"] for job in ("modes", "gam"))
    ratios = {name: ours[name] / seconds for name, seconds in theirs.items()}
    mean = np.exp(np.mean(np.log(list(ratios.values()))))
    print(f"Over {len(ratios)} cases, our time over gam's has the geometric mean {mean:.2f}.")
    for name in sorted(ratios, key=ratios.__getitem__):
        print(f"{name:26} {ours[name]:7.3f} {theirs[name]:7.3f} {ratios[name]:6.2f}")


def groups() -> None:
    print_header("term", "family", "job", "seconds", "MB", "edf", "draws")
    with tempfile.TemporaryDirectory() as folder:
        measure("write_groups", folder)
        cases = list(itertools.product(("groups", "field"), ("gaussian", "poisson")))
        for term, family in [*cases, ("groups", "distributional")]:
            jobs: list[tuple[str, ...]] = [("groups", "fit"), ("groups", "sample")]
            if family == "gaussian":
                jobs.insert(0, ("bam_groups",))
            if term == "groups":
                jobs.insert(0, ("glmmTMB" if family == "distributional" else "lme4",))
            for job, *method in jobs:
                run = measure(job, folder, family, term, *method)
                figures = seconds_of(run), megabytes_of(run), edf_of(run)
                print_row(term, family, *(method or [job]), *figures, run.get("line", ""))


def gradients() -> None:
    print_header("term", "rows", "MB", "gradient, µs", "one pass, µs", "ratio")
    with tempfile.TemporaryDirectory() as folder:
        measure("write_groups", folder)
        for term, read in itertools.product(("groups", "field"), ("merged", "all")):
            run = measure("gradient", folder, term, read)
            figures = f"{run['bytes'] / 2**20:.1f}", f"{run['gradient']:.0f}", f"{run['pass']:.0f}"
            print_row(term, read, *figures, f"{run['gradient'] / run['pass']:.1f}")


def rows() -> None:
    cases = [("default", "binomial", 10**power) for power in (4, 5, 6)]
    cases += [("surface", "binomial", 10**power) for power in (5, 6)]
    cases += [("cr", "binomial", 10**power) for power in (4, 5, 6, 7)]
    cases += [("default", family, 10**6) for family in ("gaussian", "negative_binomial")]
    names = "`fit()`, s", "`bam`, s", "ratio", "`fit()`, MB", "`bam`, MB", "edf", "`bam`'s"
    print_header("smooths", "response", "rows", *names)
    with tempfile.NamedTemporaryFile() as file:
        for terms, family, count in cases:
            measure("write_rows", family, count, file.name)
            jobs = ("fit", terms, family, count), ("bam", TERMS[terms], family, file.name)
            is_long = count > 10**6 or family == "negative_binomial"
            ours, theirs = in_turns(*jobs, repeats=1 if is_long else REPEATS)
            ratio = f"{theirs.get('seconds', np.nan) / ours['seconds']:.1f}"
            times = seconds_of(ours), seconds_of(theirs), ratio
            others = megabytes_of(ours), megabytes_of(theirs), edf_of(ours), edf_of(theirs)
            print_row(terms, family, f"{count:,}", *times, *others)


def large() -> None:
    with tempfile.NamedTemporaryFile() as file:
        print_header("response", "`bam`, s", "`fit()`, s", "`sample()`, s", "MB", "draws")
        for family in ("gaussian", "binomial", "negative_binomial", *SECOND_FORMULAS):
            jobs = [(job, "default", family, 10**6) for job in ("fit", "sample")]
            if family not in SECOND_FORMULAS:
                measure("write_rows", family, 10**6, file.name)
                jobs.append(("bam", TERMS["default"], family, file.name))
            mode, posterior, *peer = in_turns(*jobs, repeats=1)
            times = [*(map(seconds_of, peer) if peer else "–"), *map(seconds_of, (mode, posterior))]
            draws = f"{posterior['line']}; {posterior['correction']}"
            print_row(family, *times, megabytes_of(posterior), draws)
    print()
    print_header("job", "response", "rows", "seconds", "MB")
    jobs = [("fit", "default", "tweedie", 10**6)]
    jobs += [("predict", "default", family, 10**6) for family in ("gaussian", "binomial")]
    jobs += [("cluster", "default", family, 10**7) for family in ("binomial", "negative_binomial")]
    for job, terms, family, count in jobs:
        run = measure(job, terms, family, count)
        print_row(job, family, f"{count:,}", seconds_of(run), megabytes_of(run))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    alone = {study.__name__: study for study in (variants, rows, large, groups, gradients)}
    with_data = {study.__name__: study for study in (small, surfaces, modes)}
    parser.add_argument("study", choices=[*alone, *with_data])
    parser.add_argument("folder", type=Path, nargs="?")
    arguments = parser.parse_args()
    if arguments.study in alone:
        alone[arguments.study]()
    else:
        with_data[arguments.study](arguments.folder.resolve())
