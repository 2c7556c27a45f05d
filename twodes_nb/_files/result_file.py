"""Results in netCDF, and spectra in CSV."""

import csv
import io
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._atomic import PathLike, replacing
from .._signals.results import problems_of, require

FORMAT_VERSION = 1
_MOST_BYTES = 2**31 - 4  # of one variable in netCDF 3


def _encoded(result: xr.Dataset) -> xr.Dataset:
    """netCDF has no complex numbers, so those variables gain a last dimension, `part`."""
    if not isinstance(result, xr.Dataset):
        raise TypeError(f"result must be a Dataset from twodes_nb, got {type(result).__name__}")
    stored = result.drop_encoding().assign_attrs(format_version=FORMAT_VERSION)
    for name, variable in result.data_vars.items():
        if variable.nbytes > _MOST_BYTES:
            raise ValueError(
                f"result: {name} takes {variable.nbytes / 1e9:.1f} GB, and the limit is "
                "2.1. Save some waiting times at a time."
            )
        if variable.dtype.kind == "c":
            stored[name] = (
                (*variable.dims, "part"),
                np.stack([variable.values.real, variable.values.imag], -1),
                variable.attrs,
            )
    if "part" in stored.dims:
        stored = stored.assign_coords(part=["real", "imaginary"])
    if stored.attrs.get("seed", 0) >= 2**31:
        stored.attrs["seed"] = str(stored.attrs["seed"])
    return stored


def netcdf_bytes(result: xr.Dataset) -> bytes:
    return bytes(_encoded(result).to_netcdf(engine="scipy"))


def save(result: xr.Dataset, path: PathLike) -> None:
    """Write any result as netCDF. An earlier file at `path` stays whole until the new one is."""
    stored = _encoded(result)
    with replacing(path) as draft:
        stored.to_netcdf(draft, engine="scipy")


def load(path: PathLike) -> xr.Dataset:
    """A result, exactly as it was saved."""
    file = Path(path).expanduser()
    with file.open("rb") as stream:
        try:
            stored = xr.load_dataset(stream, engine="scipy", decode_times=False, decode_timedelta=False)
        except Exception as error:  # the reader raises whatever a damaged header leads it to
            raise ValueError(f"{file.name} is damaged, or is not a netCDF file from twodes_nb") from error
    version = stored.attrs.pop("format_version", None)
    if not isinstance(version, np.integer):
        raise ValueError(f"{file.name} was not written by twodes_nb: it has no format version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{file.name} has format version {version}, newer than this release reads. Upgrade twodes_nb."
        )

    def restored(variable: xr.Variable) -> tuple[Any, ...]:
        values = variable.values
        if "part" in variable.dims:
            pairs = np.array(values, values.dtype.newbyteorder("="), order="C")
            return (
                variable.dims[:-1],
                pairs.view(np.result_type(pairs.dtype, np.complex64))[..., 0],
                variable.attrs,
            )
        kind = {"O": str, "i": np.int64}.get(values.dtype.kind, values.dtype.newbyteorder("="))
        return variable.dims, values.astype(kind), variable.attrs

    attrs = {
        key: value.item() if isinstance(value, np.generic) else value for key, value in stored.attrs.items()
    }
    for key in attrs.keys() & {"initial_real", "initial_imag", "t"}:
        attrs[key] = np.atleast_1d(attrs[key]).astype(float)
    if "seed" in attrs:
        attrs["seed"] = int(attrs["seed"])
    return xr.Dataset(
        {name: restored(array.variable) for name, array in stored.data_vars.items()},
        {name: restored(array.variable) for name, array in stored.coords.items() if name != "part"},
        attrs,
    )


def csv_text(spectrum: xr.Dataset) -> str:
    name = "absorption" if isinstance(spectrum, xr.Dataset) and "absorption" in spectrum else "spectrum"
    values = require("spectrum", spectrum, name)
    table = values[name]
    axes = np.meshgrid(*(values[dim].values for dim in table.dims), indexing="ij")
    columns = {
        f"{dim}_{values[dim].attrs.get('units', '')}": axis
        for dim, axis in zip(table.dims, axes, strict=True)
    }
    columns |= (
        {"real": table.values.real, "imaginary": table.values.imag}
        if name == "spectrum"
        else {name: table.values}
    )
    columns["error"] = values.error.transpose(*table.dims).values
    text = io.StringIO()
    text.writelines(f"# Warning: {problem}\n" for problem in problems_of(values))
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*(column.ravel().tolist() for column in columns.values()), strict=True))
    return text.getvalue()


def export_csv(spectrum: xr.Dataset, path: PathLike) -> None:
    """Write a 2D or absorption spectrum with one point per row. Its warnings come first, after #."""
    text = csv_text(spectrum)
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
