"""The saved fit: one netCDF file that ArviZ also opens. docs/file-format.md describes it."""

import io
import json
import os
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesgam.errors import BayesGAMError, FileFormatError
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.imputations import Imputations
from bayesgam.fitted.joint import JointFitted
from bayesgam.saving.codec import decode, encode
from bayesgam.state import Array
from bayesgam.tables.labels import portable_labels
from bayesgam.tables.paths import read_path, replacing
from bayesgam.version import __version__

FORMAT = 1
_GROUP = "bayesgam"


def save(
    fitted: Fitted | JointFitted | Imputations,
    path: str | os.PathLike[str],
    further: Mapping[str, Any] | None = None,
) -> None:
    """Write a fit to a file. `further` has more groups for ArviZ, which `load` does not read."""
    import xarray as xr

    from bayesgam.saving.inference_data import attributes, groups
    from bayesgam.saving.joint import by_prefix, joint_groups

    arrays, names = dict[str, Array](), dict[int, str]()
    datasets = {}  # for a pooled fit, whose chains ArviZ would judge across the tables
    if not isinstance(fitted, Imputations):
        datasets = groups(fitted) if isinstance(fitted, Fitted) else joint_groups(fitted, groups)
    datasets |= further or {}
    for prefix, each in by_prefix(fitted).items():
        if "posterior" in datasets:  # the largest array is stored once, where ArviZ looks for it
            names[id(each.result.coefficients)] = f"posterior/{prefix}beta"
        for name in [name for name, found in datasets.items() if f"{prefix}row" in found.coords]:
            labels = portable_labels(each.used_frame.index).rename(f"{prefix}row")
            datasets[name] = datasets[name].assign_coords({f"{prefix}row": labels})
    datasets["/"] = xr.Dataset(attrs=attributes(each.result))
    kept, checksums = [], {}

    def store(values: Array) -> str:
        if id(values) not in names:
            names[id(values)] = f"{_GROUP}/a{len(arrays)}"
            arrays[f"a{len(arrays)}"] = values.ravel().astype(
                "int8" if values.dtype == bool else values.dtype
            )
            kept.append(values)  # so that no id is used twice
        checksums[names[id(values)]] = _checksum(values)
        return names[id(values)]

    description = {"fit": encode(fitted, store), "checksums": checksums}
    arrays["description"] = np.frombuffer(
        json.dumps(description, allow_nan=False).encode(), dtype=np.uint8
    )
    attrs = {
        "format": FORMAT,
        "written_by": __version__,
        "checksum": _checksum(arrays["description"]),
    }
    datasets[_GROUP] = xr.Dataset(
        {name: (f"{name}_item", values) for name, values in arrays.items()}, attrs=attrs
    )
    encoding = {
        name: {"zlib": values.size > 1000, "_FillValue": None} for name, values in arrays.items()
    }
    content = _as_netcdf(datasets, {_GROUP: encoding})
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def _as_netcdf(datasets: Mapping[str, Any], encodings: Mapping[str, Any]) -> bytes:
    """The bytes of a file with these groups.

    They are made in memory, since HDF5 can crash the process when a disk fills up. xarray's
    `to_netcdf` is avoided, since it would ask any open Dask client for a lock, and fail.
    """
    import h5netcdf
    from xarray.backends import H5NetCDFStore

    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w", decode_vlen_strings=True) as file:
        for name, dataset in datasets.items():
            store = H5NetCDFStore(file if name == "/" else file.create_group(name), mode="w")
            dataset.dump_to_store(store, encoding=encodings.get(name))
    return buffer.getvalue()


def _checksum(values: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(values, dtype="<f8").data)


def load(path: str | os.PathLike[str]) -> Fitted | JointFitted | Imputations:
    """Read a saved fit, and check every array against its checksum."""
    import h5py

    path = read_path(path)
    try:
        with path.open("rb") as file:
            start = file.read(8)
    except OSError as error:
        raise FileFormatError(f"Cannot open '{path}': {error.strerror}.") from error
    foreign = FileFormatError(
        f"'{path}' is not a saved bayesgam fit. Write one with fit.save(path)."
    )
    if start != b"\x89HDF\r\n\x1a\n":
        raise foreign
    try:
        # Given a name, HDF5 would refuse a file that ArviZ has open with other settings.
        with path.open("rb") as opened, h5py.File(opened, "r") as file:

            def read(name: str, checksum: int) -> Array:
                item = file
                for part in name.split("/"):
                    if not isinstance(item.get(part, getlink=True), h5py.HardLink):
                        raise ValueError(f"{name} is missing")
                    item = item[part]
                if item.external or item.is_virtual or _checksum(values := item[()]) != checksum:
                    raise ValueError(f"{name} has been altered")
                return values

            if not isinstance(file.get(_GROUP, getlink=True), h5py.HardLink):
                raise foreign
            version, checksum = (
                np.asarray(file[_GROUP].attrs[key]).item() for key in ("format", "checksum")
            )
            if version > FORMAT:
                raise FileFormatError(
                    f"'{path}' has format {version}, and this release reads up to {FORMAT}. "
                    "Upgrade bayesgam."
                )
            description = json.loads(read(f"{_GROUP}/description", checksum).tobytes())
            fitted = decode(
                description["fit"], lambda name: read(name, description["checksums"][name])
            )
        for each in [fitted] if isinstance(fitted, Fitted) else fitted.responses.values():
            if len(each.structure.coefficient_names) != each.result.coefficients.shape[-1]:
                raise ValueError("its parts disagree")
    except BayesGAMError:
        raise
    except (OSError, RuntimeError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise FileFormatError(
            f"'{path}' is truncated or damaged ({error}). Copy or save it again."
        ) from error
    return fitted
