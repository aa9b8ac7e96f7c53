"""Work that the process has no memory for is refused before it starts."""

import subprocess
import sys

import pytest

import bayesgam as bg
from bayesgam import limits, memory
from bayesgam.sampling.settings import THINNING, Settings

GB = 10**9


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Writes the files of a pretended machine with 64 GB, in which the process holds 1,024 kB."""
    monkeypatch.setattr(memory, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_physical_memory", lambda: 64 * GB)

    def write(files):
        for name, text in {"proc/self/status": "Name:\tx\nVmRSS:\t 1024 kB", **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


@pytest.mark.parametrize(
    ("files", "allowed"),
    [
        ({}, 64 * GB),
        ({"proc/meminfo": "SwapTotal:  1000 kB"}, 64 * GB + 1_024_000),
        ({"proc/self/cgroup": "0::/", "cgroup/memory.max": 2 * GB}, 2 * GB),
        (
            {
                "proc/self/cgroup": "0::/a/b",
                "cgroup/a/b/memory.max": "max",
                "cgroup/a/memory.max": GB,
            },
            GB,
        ),
        (
            {
                "proc/self/cgroup": "5:cpu:/\n4:memory:/job",
                "cgroup/memory/job/memory.limit_in_bytes": 3 * GB,
            },
            3 * GB,
        ),
    ],
)
def test_the_tightest_limit_counts(system, files, allowed):
    system(files)
    assert memory.free_memory() == allowed - 2**20


def test_space_that_is_only_reserved_needs_no_memory(system):
    system({})
    limits.check_memory("This", 60 * GB, "Ask for less.", reserved=500 * GB)
    with pytest.raises(bg.ModelError, match=r"about 70\.00 GB, .* 64\.00 GB more\. Ask for less"):
        limits.check_memory("This", 70 * GB, "Ask for less.")


def test_a_longer_run_is_only_as_long_as_fits(system):
    system({"proc/self/cgroup": "0::/", "cgroup/memory.max": GB})
    settings = Settings(1000, 4, 400, 0, None, None, False)
    assert [settings.most_thinning(size) for size in (10, 3000, 7000)] == [THINNING, 2, 1]


UNDER_A_CAP = """
import re, resource
import bayesgam as bg

model = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle"))
model.sample(seed=1)
taken = 1024 * int(re.search(r"VmSize:\\s*(\\d+)", open("/proc/self/status").read())[1])
resource.setrlimit(resource.RLIMIT_AS, (taken + 700_000_000,) * 2)
for draws in (2_000_000, 500_000, 100_000, 20_000):
    try:
        model.sample(draws, seed=1, cores=2)
        print("sampled")
    except bg.ModelError as error:
        print("refused" if "would not fit in memory" in str(error) else error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_under_a_cap_a_long_run_is_refused_and_a_shorter_one_ends():
    run = subprocess.run([sys.executable, "-c", UNDER_A_CAP], capture_output=True, text=True)
    assert run.stdout.split() == ["refused"] * 3 + ["sampled"], run.stderr
