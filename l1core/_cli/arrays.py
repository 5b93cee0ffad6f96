"""NumPy, MATLAB and Matrix Market files. Nothing in them is unpickled or run."""

import functools
import io
import math
import re
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from l1core._cli.dataset import Dataset, without_dropped
from l1core._cli.hdf5 import hdf5_variable
from l1core._tables.messages import InputError, reading, refuse_absurd_size
from l1core._tables.numbers import to_number
from l1core._tables.request import Request
from l1core._tables.text import TextFile

MATRIX_NAMES, TARGET_NAMES = ("A", "X"), ("b", "y", "B", "Y")
_REAL = rb"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_FIELDS = {"real": [_REAL], "double": [_REAL], "integer": [rb"[-+]?\d+"], "complex": [_REAL, _REAL], "pattern": []}
_FIELDS["unsigned-integer"] = [rb"\+?\d+"]


def read_npz(request: Request) -> Dataset:
    request.refuse_unused("an .npz file", "target", "drop", "rhs")
    path = request.path
    with reading(path, ".npz"), zipfile.ZipFile(path) as archive:
        members = {name.removesuffix(".npy"): name for name in archive.namelist()}

        def load(name: str) -> Any:
            with archive.open(members[name]) as stream:
                return read_npy(path, stream, archive.getinfo(members[name]).file_size)

        if {"format", "shape", "data"} <= members.keys():  # written by scipy.sparse.save_npz
            refuse_absurd_size(path, [int(size) for size in load("shape")], 0)
            for name in members:
                load(name)  # for the check of its size
            return _assembled(request, sp.load_npz(path), {})
        A = load(_named(path, members, MATRIX_NAMES, "the matrix"))
        return _assembled(request, A, {name: lambda name=name: load(name) for name in members})


def read_npy(path: Path, stream: IO[bytes], size: int) -> Any:
    form = np.lib.format
    read_header = form.read_array_header_1_0 if form.read_magic(stream) == (1, 0) else form.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled Python objects, which are never loaded")
    refuse_absurd_size(path, shape if len(shape) > 1 else (), math.prod(shape))
    if math.prod(shape) * dtype.itemsize > size:
        raise InputError(f"{path} declares an array of size {shape}, which is too large for the data that it holds")
    stream.seek(0)
    return form.read_array(stream, allow_pickle=False)


def read_mat(request: Request) -> Dataset:
    request.refuse_unused("a .mat file", "target", "drop", "rhs")
    path = request.path
    with reading(path, "MATLAB", "mat"), path.open("rb") as stream:
        if b"\x89HDF" in (stream.read(4), stream.read(512)[-4:]):
            import h5py

            with h5py.File(stream) as file:
                variables = {name: functools.partial(hdf5_variable, path, file, name) for name in file}
                return _assembled(request, variables[_named(path, variables, MATRIX_NAMES, "the matrix")](), variables)
        stream.seek(0)
        listed = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(stream)}

        def load(name: str) -> Any:
            shape, kind = listed[name]
            if kind in ("cell", "struct", "object", "function", "opaque", "char"):
                raise InputError(f"{path}: the variable {name!r} is of class {kind}, not a matrix of numbers")
            refuse_absurd_size(path, shape, 0 if kind in ("sparse", "logical") else math.prod(shape))
            stream.seek(0)
            return scipy.io.loadmat(stream, variable_names=[name])[name]

        A = load(_named(path, listed, MATRIX_NAMES, "the matrix"))
        return _assembled(request, A, {name: lambda name=name: load(name) for name in listed})


def read_matrix_market(request: Request, file: TextFile | None = None) -> Dataset:
    request.refuse_unused("a Matrix Market file", "target", "drop", "rhs")
    return _assembled(request, _matrix_market(request.path, file), {})


def _matrix_market(path: Path, file: TextFile | None = None) -> Any:
    with reading(path, "Matrix Market"):
        content = (file or TextFile(path)).whole().encode() + b"\n"
        m, n, entries, layout, field, _ = scipy.io.mminfo(io.BytesIO(content))
        refuse_absurd_size(path, (m, n), entries)
        if entries > len(content) + max(m, n):  # a skew-symmetric array leaves out its diagonal
            raise InputError(f"{path} declares {entries} entries, a size too large for a file of {len(content)} bytes")
        # SciPy's parser reads 1,5 as 1, and can crash the process on a malformed last line.
        parts = [rb"\d+"] * (2 if layout == "coordinate" else 0) + _FIELDS[field]
        sizes = re.search(rb"(?m)^[ \t]*\d.*\n", content)
        faulty = re.compile(rb"(?m)^(?![ \t]*(?:" + rb"[ \t]+".join(parts) + rb")?[ \t]*$).+")
        if fault := faulty.search(content, sizes.end() if sizes else 0):
            line = content.count(b"\n", 0, fault.start()) + 1
            raise InputError(f"{path}: line {line}: {fault[0].decode()[:40]!r} is not a {layout} entry of type {field}")
        return scipy.io.mmread(io.BytesIO(content))


def _named(path: Path, present: Any, usual: tuple[str, ...], role: str) -> str:
    found = [name for name in usual if name in present]
    if len(found) != 1:
        raise InputError(
            f"{path} must hold {role} under one of the names {', '.join(usual)}; it holds {', '.join(present)}"
        )
    return found[0]


def _assembled(request: Request, A: Any, variables: dict[str, Any]) -> Dataset:
    """Find the right-hand side: in a file of its own, in a variable, or in a column of A."""
    path, target = request.path, request.target
    if np.ndim(A) != 2:
        raise InputError(f"{path}: the matrix has shape {np.shape(A)}, but needs two dimensions")
    if sp.issparse(A) and hasattr(A, "check_format"):
        A.check_format(full_check=True)
    if request.features is not None:
        return Dataset(A, None)
    if request.rhs is not None and target is not None:
        raise InputError("give --rhs or --target, not both")
    if request.rhs is not None:
        b = _read_vector(request.rhs)
    elif target is not None and target not in variables and target.isdecimal() and 1 <= int(target) <= A.shape[1]:
        A = sp.csc_array(A) if sp.issparse(A) else A
        b, request = A[:, [int(target) - 1]], Request(path, drop=(*request.drop, target))
    elif variables:
        b = variables[_named(path, variables, TARGET_NAMES if target is None else (target,), "the target")]()
    else:
        raise InputError(
            f"{path} holds a matrix only: give --rhs FILE, or --target with a column from 1 to {A.shape[1]}"
        )
    if sp.issparse(b):
        refuse_absurd_size(path, b.shape, math.prod(b.shape))
        b = b.toarray()
    return without_dropped(request, Dataset(A, b[0] if b.shape == (1, A.shape[0]) else b))


def _read_vector(path: Path) -> Any:
    if path.suffix.lower() == ".mtx":
        return _matrix_market(path)
    if path.suffix.lower() == ".npy":
        with reading(path, ".npy"), path.open("rb") as stream:
            return read_npy(path, stream, path.stat().st_size)
    values = []
    for number, line in enumerate(TextFile(path).whole().split("\n"), 1):
        if cell := line.partition("#")[0].strip():
            values.append(None if "," in cell or " " in cell else to_number(cell, "."))
            if values[-1] is None:
                raise InputError(f"{path}: line {number}: {cell[:40]!r} is not one finite number")
    return np.array(values)
