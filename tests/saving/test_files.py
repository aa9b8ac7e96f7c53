"""Saving and loading beside other programs, and who may read what is written."""

import os
import stat
import sys

import pytest
import xarray as xr
from distributed import Client

import bayesgam as bg
from bayesgam.cli import main
from bayesgam.libraries.imports import import_arviz

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")


def mode_of(file):
    return stat.S_IMODE(os.stat(file).st_mode)


@pytest.fixture
def modes_while_written(monkeypatch):
    """Those of each file as it is flushed, under the usual umask."""
    modes, before = [], os.umask(0o022)
    monkeypatch.setattr(os, "fsync", lambda descriptor: modes.append(mode_of(descriptor)))
    yield modes
    os.umask(before)


@posix_only
@pytest.mark.parametrize("mode", [0o600, 0o640])
def test_a_private_file_is_never_open_to_others(mode, mcycle_mode, tmp_path, modes_while_written):
    mcycle_mode.save(path := tmp_path / "fit.nc")
    assert mode_of(path) == 0o644
    path.chmod(mode)
    mcycle_mode.save(path)
    assert modes_while_written[-1] == 0o600 and mode_of(path) == mode


@posix_only
@pytest.mark.slow
def test_reports_and_pictures_stay_private_too(mcycle_mode, tmp_path, modes_while_written):
    bg.datasets.load("mcycle").to_csv(table := tmp_path / "table.csv")
    (out := tmp_path / "out").mkdir()
    for name in ("fit.nc", "report.html", "effects.png", "residuals.png"):
        (out / name).touch(0o600)
    assert main(["fit", str(table), "accel ~ s(times)", "--method=reml", f"--out={out}"]) == 0
    mcycle_mode.report(out / "report.html")
    assert modes_while_written == [0o600] * 5 and set(map(mode_of, out.iterdir())) == {0o600}


@posix_only
def test_a_pipe_is_not_replaced_by_a_file(mcycle_mode, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with pytest.raises(bg.FileFormatError, match="not a file"):
        mcycle_mode.save(pipe)
    assert pipe.is_fifo()


def test_a_file_that_arviz_has_open_is_loaded_and_replaced(mcycle_posterior, mcycle_mode, tmp_path):
    mcycle_posterior.save(path := tmp_path / "fit.nc")
    opened = import_arviz().from_netcdf(path)
    with xr.open_dataset(path, group="posterior", engine="h5netcdf"):
        assert bg.load(path).edf_total == mcycle_posterior.edf_total
        mcycle_mode.save(path)
        assert bg.load(path).edf_total == mcycle_mode.edf_total
    assert opened["posterior"]["beta"].equals(mcycle_posterior.idata["posterior"]["beta"])


def test_a_fit_is_saved_while_a_dask_client_is_open(mcycle_posterior, tmp_path):
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with Client(n_workers=0, processes=False, **options):
        mcycle_posterior.save(tmp_path / "fit.nc")
        assert bg.load(tmp_path / "fit.nc").edf_total == mcycle_posterior.edf_total


@pytest.mark.parametrize("path", [None, 3, "", "a\0b", b"fit.nc", ["fit.nc"]], ids=repr)
def test_a_path_must_be_the_name_of_a_file(path, mcycle_mode):
    for use in (bg.load, bg.read_table, mcycle_mode.save):
        with pytest.raises(bg.FileFormatError, match="must be the name of a file"):
            use(path)
