import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam import state
from bayesgam.libraries.compat import import_arviz

RELEASED = sorted(Path(__file__).parent.glob("format-*/*.nc"))
# The release that wrote these gave their bands without the uncertainty of the family's scalars or,
# for cox.ph, from other random numbers.
CORRECTED = {
    record.with_name(f"{name}.nc"): values
    for record in Path(__file__).parent.glob("format-*/corrected.json")
    for name, values in json.loads(record.read_text()).items()
}


@pytest.fixture
def saved(mcycle_posterior, tmp_path):
    mcycle_posterior.save(path := tmp_path / "fit.nc")
    return path


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_file_opens_whole(path):
    fit, expected = (
        bg.load(path),
        json.loads((path.parent / "expected.json").read_text())[path.stem],
    )
    assert fit.edf_total == pytest.approx(expected["edf"])
    if isinstance(fit, bg.JointMode | bg.JointPosterior):
        components = np.ravel(fit.variance_components())
        np.testing.assert_allclose(components, expected["components"], rtol=1e-8)
        fit = fit[fit.responses[-1]]
    table = fit.predict(expected.get("new"))[:2]
    written = pd.DataFrame(np.reshape(expected["predict"], table.shape), columns=table.columns)
    np.testing.assert_allclose(table["mean"], written["mean"], rtol=1e-8)
    np.testing.assert_allclose(np.ravel(table), CORRECTED.get(path, expected["predict"]), rtol=1e-8)
    assert "Total edf" in str(fit.summary())
    if "new" in expected:  # it was saved without its rows
        with pytest.raises(bg.ModelError, match="needs the training rows"):
            fit.check()
        return
    fit = fit.fits[0] if isinstance(fit, bg.Pooled) else fit
    first = fit.check().findings.iloc[0]
    if isinstance(fit, bg.Mode):
        assert first["check"] == "Optimizer" and first["ok"]
    else:
        assert first["check"] == "Sampler"


def test_the_released_files_hold_every_class():
    found = set()
    for path in RELEASED:
        with h5py.File(path) as file:
            found |= set(
                re.findall(r'"class": "(.*?)"', file["bayesgam/description"][()].tobytes().decode())
            )
    abstract = {"term", "penalty", "radial basis", "family with outcomes"}
    abstract |= {"process in time", "process on regions"}
    assert {tag for tag in state.CLASSES if not tag.startswith("user ")} - found == abstract


def test_a_loaded_fit_is_the_original(data, solve, tmp_path):
    data = data.set_index(pd.date_range("2020", periods=200, tz="Asia/Tokyo").rename("when"))
    fit = solve(bg.GAM("grouped ~ f + te(x, z, k=4) + (1 | g)", data))
    fit.save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc")
    assert type(loaded) is type(fit) and str(loaded.summary()) == str(fit.summary())
    pd.testing.assert_frame_equal(loaded.predict(), fit.predict(), check_freq=False)
    assert len(loaded.plot().axes) == len(fit.plot().axes)


def test_another_process_loads_it(saved, mcycle_posterior):
    code = "import sys, bayesgam as bg; print(bg.load(sys.argv[1]).predict()['upper'].sum())"
    printed = subprocess.run([sys.executable, "-c", code, saved], capture_output=True, check=True)
    assert float(printed.stdout) == pytest.approx(mcycle_posterior.predict()["upper"].sum())


def test_arviz_opens_it(saved, mcycle_posterior):
    found = import_arviz().from_netcdf(saved)["posterior"]["beta"]
    assert found.equals(mcycle_posterior.idata["posterior"]["beta"])


def test_a_failed_write_leaves_the_old_file(saved, mcycle_mode, monkeypatch):
    def fill_the_disk(path, content):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(bg.FileFormatError, match="No space left"):
        mcycle_mode.save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


def truncate(path):
    path.write_bytes(path.read_bytes()[:20_000])


def alter(path):
    with h5py.File(path, "r+") as file:
        file["posterior/beta"][0, 0, 0] += 1


def postdate(path):
    with h5py.File(path, "r+") as file:
        file["bayesgam"].attrs["format"] = 99


def strip(path):
    with h5py.File(path, "r+") as file:
        del file["bayesgam"]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (truncate, "truncated"),
        (alter, "altered"),
        (postdate, "format 99.*Upgrade"),
        (strip, "not a saved"),
        (lambda path: shutil.copy(__file__, path), "not a saved"),
        (Path.unlink, "Cannot open"),
    ],
)
def test_a_spoilt_file_gets_a_clear_error(spoil, message, saved):
    spoil(saved)
    with pytest.raises(bg.FileFormatError, match=message):
        bg.load(saved)
