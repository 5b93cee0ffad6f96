"""The variables of a MATLAB file saved with -v7.3, which is HDF5."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core._tables.messages import InputError, refuse_absurd_size

NUMERIC = {"double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}


def hdf5_variable(path: Path, file: Any, name: str) -> Any:
    variable = _member(path, file, name)
    kind = np.asarray(variable.attrs.get("MATLAB_class", "double")).astype(str).item()
    if kind not in NUMERIC or variable.attrs.get("MATLAB_empty", 0):
        raise InputError(f"{path}: the variable {name!r} is empty or of class {kind}, not a matrix of numbers")
    if "MATLAB_sparse" not in variable.attrs:
        return _values(path, variable).T  # MATLAB's order is the reverse of HDF5's
    ends = _values(path, _member(path, variable, "jc")).ravel().astype(np.int64)
    shape = int(variable.attrs["MATLAB_sparse"]), len(ends) - 1
    refuse_absurd_size(path, shape, 0)
    if "data" not in variable:
        return sp.csc_array(shape)
    entries, rows = (_values(path, _member(path, variable, part)).ravel() for part in ("data", "ir"))
    return sp.csc_array((entries, rows.astype(np.int64), ends), shape)


def _member(path: Path, group: Any, name: str) -> Any:
    """HDF5 can point into any other file, which MATLAB never does."""
    import h5py

    if isinstance(group.get(name, getlink=True), h5py.HardLink):
        member = group[name]
        if not isinstance(member, h5py.Dataset) or not (member.external or member.is_virtual):
            return member
    raise InputError(f"{path}: {name!r} is missing, or refers to data outside the file")


def _values(path: Path, dataset: Any) -> Any:
    refuse_absurd_size(path, (), dataset.size * max(dataset.dtype.itemsize / 8, 1))
    values = dataset[()]
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
