"""Time bayesgam beside its peers, each in a process of its own. docs/speed.md has the results.

    python benchmarks/speed.py small DATA_FOLDER    five posteriors, against brms and plain PyMC
    python benchmarks/speed.py variants             one change at a time to a plain model
    python benchmarks/speed.py surfaces DATA_FOLDER three hierarchical surfaces, against gam
    python benchmarks/speed.py modes SHARED_FOLDER  fit() on the reference cases, against gam
    python benchmarks/speed.py large                a million rows against bam, and a cluster
    python benchmarks/speed.py groups               5,000 groups and 3,000 regions, against bam

The peers need R with brms, mgcv, lme4 and jsonlite. Nothing else should run meanwhile.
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
from pathlib import Path
from typing import Any

import numpy as np
from variants import SURFACES, VARIANTS

HERE = Path(__file__).resolve().parent
MODELS = ("mcycle", "wesdr", "sitka", "mack", "chicago")
R_JOBS = ("brms", "gam", "gam_surface", "bam", "bam_groups", "lme4")
PATIENCE = 600  # seconds


def measure(
    *words: Any, threads: int = 1, script: str = "", patience: float = PATIENCE, **environment: str
) -> dict[str, Any]:
    """A job's own figures, with its whole time and the peak memory of its largest process."""
    script = script or ("peers.R" if words[0] in R_JOBS else "jobs.py")
    command = ["Rscript" if script.endswith(".R") else sys.executable, HERE / script, *words]
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    with tempfile.TemporaryFile("w+") as printed:
        start = time.perf_counter()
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
        found = {"whole": time.perf_counter() - start, "megabytes": usage.ru_maxrss / 1024}
        printed.seek(0)
        if child.returncode == 0:
            found |= json.loads(printed.read().splitlines()[-1])
        elif found["whole"] < patience:
            raise RuntimeError(f"{command} failed")
    print(*words, json.dumps(found), file=sys.stderr, flush=True)
    return found


def small(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as cache:
        first = measure("bayesgam", folder, MODELS[0], NUMBA_CACHE_DIR=cache)
        print(f"The first run on a machine takes {first['whole']:.1f} s.\n")
        peers = ("bayesgam", "pymc", "brms")
        runs = {
            (model, peer): measure(
                peer, folder, model, **({"NUMBA_CACHE_DIR": cache} if peer == "bayesgam" else {})
            )
            for peer in peers
            for model in MODELS
        }
    print("| model | by | least ESS | divergences | steps | sampling, s | ESS/s | whole, s | MB |")
    print("| --- " * 9 + "|")
    for model in MODELS:
        for peer in peers:
            run = runs[model, peer]
            cells = ["–"] * 5
            if "ess" in run:
                cells = [f"{run[key]:,.0f}" for key in ("ess", "divergences", "steps")]
                cells += [f"{run['sampling']:.2f}", f"{run['ess'] / run['sampling']:,.1f}"]
            whole = f"{run['whole']:.1f}" if "ess" in run else f"over {PATIENCE}"
            print(f"| {model} | {peer} | {' | '.join(cells)} | {whole} | {run['megabytes']:.0f} |")
    draw(runs, peers)


def draw(runs: dict[tuple[str, str], dict[str, Any]], peers: tuple[str, ...]) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 2, figsize=(9, 3), sharey=True, layout="constrained")
    for peer, marker, colour in zip(peers, "os^", ("#0072B2", "#009E73", "#D55E00"), strict=True):
        own = [runs[model, peer] for model in MODELS]
        rates = [run["ess"] / run["sampling"] if "ess" in run else np.nan for run in own]
        for ax, values in zip(axes, (rates, [run["whole"] for run in own]), strict=True):
            ax.semilogx(values, MODELS, marker, color=colour, label=peer)
    axes[0].set(xlabel="effective draws per second of sampling", ylim=(4.5, -0.5))
    axes[1].set(xlabel=f"seconds from process start (stopped at {PATIENCE})")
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
    print("| term | family | job | seconds | MB | edf | draws |\n" + "| --- " * 7 + "|")
    with tempfile.TemporaryDirectory() as folder:
        measure("write_groups", folder)
        cases = list(itertools.product(("groups", "field"), ("gaussian", "poisson")))
        for term, family in [*cases, ("groups", "distributional")]:
            jobs: list[tuple[str, ...]] = [("groups", "fit"), ("groups", "sample")]
            if family != "distributional":
                jobs = [("lme4",)] * (term == "groups") + [("bam_groups",), *jobs]
            for job, *method in jobs:
                run = measure(job, folder, family, term, *method)
                seconds, edf = (run.get(key, np.nan) for key in ("seconds", "edf"))
                figures = f"{seconds:.1f} | {run['megabytes']:.0f} | {edf:.1f}"
                cells = [term, family, *(method or [job]), figures, run.get("line", "")]
                print(f"| {' | '.join(cells)} |", flush=True)


def large() -> None:
    jobs = [(job, "binomial", rows) for job in ("fit", "bam") for rows in (10**5, 10**6)]
    jobs += [("fit", "binomial", rows) for rows in (10**3, 10**4, 10**7)]
    jobs += [("sample", "binomial", rows) for rows in (10**5, 10**6)]
    jobs += [(job, "gaussian", 10**6) for job in ("bam", "sample", "predict")]
    jobs += [("sample", "gaussian", 10**3), ("cluster", "binomial", 2 * 10**7)]
    print("| job | family | rows | seconds | whole, s | MB |\n" + "| --- " * 6 + "|")
    for job, family, rows in jobs:
        run = measure(job, family, rows)
        figures = f"{run.get('seconds', np.nan):.1f} | {run['whole']:.1f} | {run['megabytes']:.0f}"
        print(f"| {job} | {family} | {rows:,} | {figures} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    alone = {study.__name__: study for study in (variants, large, groups)}
    with_data = {study.__name__: study for study in (small, surfaces, modes)}
    parser.add_argument("study", choices=[*alone, *with_data])
    parser.add_argument("folder", type=Path, nargs="?")
    arguments = parser.parse_args()
    if arguments.study in alone:
        alone[arguments.study]()
    else:
        with_data[arguments.study](arguments.folder.resolve())
