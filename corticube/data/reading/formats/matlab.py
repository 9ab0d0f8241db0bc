"""The variables of a MAT file, with the fields of a struct under dotted names."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import numpy as np
import scipy

from corticube.data.reading.formats.unit_cells import with_flat_units
from reference.arrays import Array

# A list is a cell array of arrays, or one field of every struct in an array or cell of them: of each run, say.
Value: TypeAlias = Array | list[Array]


def is_matlab(path: Path) -> bool:
    """Return whether a file is to be read as MATLAB's.

    Version 7.3 is HDF5. If it points to other files, it is left to the HDF5 reader, which does not follow them.
    """
    if not h5py.is_hdf5(path):
        return path.suffix.lower() == ".mat"
    with path.open("rb") as source:
        if not source.read(10).startswith(b"MATLAB 7.3"):
            return False
    with h5py.File(path, "r") as file:
        return not (
            file.id.links.visit(lambda _, link: link.type == h5py.h5l.TYPE_EXTERNAL or None, info=True)
            or file.visititems(lambda _, member: stored_elsewhere(member) or None)
        )


def stored_elsewhere(member: Any) -> bool:
    return isinstance(member, h5py.Dataset) and bool(member.external or member.is_virtual)


def matlab_variables(path: Path) -> dict[str, Value]:
    from pymatreader import read_mat

    held = read_mat(path) if h5py.is_hdf5(path) else _plain(scipy.io.loadmat(path, squeeze_me=True))
    stored = {name: value for name, value in held.items() if not name.startswith(("__", "#"))}
    return dict(sorted(_fields(with_flat_units(stored), ""), key=lambda field: field[0]))


def _plain(value: Any) -> Any:
    """Convert what SciPy loaded to the form that pymatreader gives version 7.3, with a grid in MATLAB's linear order.

    Of a grid in an older file, pymatreader itself would keep only one row.
    """
    if isinstance(value, dict):
        return {name: _plain(field) for name, field in value.items()}
    if type(value) is not np.ndarray:
        return None if isinstance(value, np.ndarray) else value  # an object or a function
    if value.dtype.names:
        return {name: _plain(value[name]) for name in value.dtype.names}
    if value.dtype != object or not value.size:
        return value if value.dtype != object else []
    is_table = value.ndim > 1 and all(np.isscalar(cell) for cell in value.flat)
    return [_plain(cell) for cell in (value if is_table else value.ravel("F"))] if value.ndim else _plain(value.item())


def _fields(struct: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Value]]:
    for name, value in struct.items():
        if isinstance(value, list) and any(isinstance(cell, Mapping) for cell in value):
            members = [cell if isinstance(cell, Mapping) else {} for cell in value]
            value = {key: [holder.get(key) for holder in members] for member in members for key in member}
        if isinstance(value, Mapping):
            yield from _fields(value, f"{prefix}{name}.")
        else:
            yield prefix + name, _value(value)


def _value(value: Any) -> Value:
    if isinstance(value, list) and not all(np.isscalar(cell) for cell in value):
        return [_array(cell) for cell in value]
    return _array(value)


def _array(value: Any) -> Array:
    """Convert a value to an array. What lies deeper than a cell's cells is left out."""
    if scipy.sparse.issparse(value):
        return value.toarray()
    if isinstance(value, np.ndarray | np.generic | int | float | str):
        return np.asarray(value)
    if not isinstance(value, list):
        return np.empty(0)
    members = [cell if np.isscalar(cell) else "" for cell in value]
    return np.array(members, object if any(isinstance(member, str | bytes) for member in members) else None)
