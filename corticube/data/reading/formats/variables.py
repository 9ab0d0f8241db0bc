"""The named arrays of a MAT, NPZ, NPY or HDF5 file, and which of them belong together."""

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
from numpy.lib import format as npy

from corticube.data.channels import kind_of_name
from corticube.data.reading.formats.matlab import Value, is_matlab, matlab_variables, stored_elsewhere
from reference.arrays import Array, Floats
from reference.errors import InputError, warn

Variables = Mapping[str, Value]
_TIME_NAMES = ("t", "ts", "time", "times", "timeframe", "timestamp", "timestamps")
RATE_NAMES = (
    *("ratehz", "fs", "sfreq", "srate", "samplingrate", "fsample", "samplerate"),
    *("samplingfrequency", "samplingfreq", "sampfreq", "sr"),
)
CHANNEL_NAMES = (
    *("channels", "chnames", "channelnames", "channames", "channellabels", "chanlabels", "chlabels", "eegchannels"),
    *("clab", "chanlocs.labels", "electrodes", "electrodenames", "electrodelabels"),
    *("unitnames", "unitlabels", "unitids", "neuronnames", "spikeguide"),
    *("chans", "chan", "label", "labels", "names"),
)
# Structs whose fields describe the samples beside them.
_HEADERS = ("nfo", "info", "hdr", "header", "mrk")


def load_variables(path: Path) -> Variables:
    """Return the arrays of a MAT, HDF5, NPY or NPZ file by name. Pickled objects are never loaded."""
    if is_matlab(path):
        return matlab_variables(path)
    if h5py.is_hdf5(path):
        found: dict[str, Value] = {}
        with h5py.File(path, "r") as file:
            # Visiting follows no link to another file.
            file.visititems(lambda name, member: found.update(_member(name, member)))
            return {name: np.asarray(value) for name, value in file.attrs.items()} | found
    if path.suffix.lower() == ".npy":
        with path.open("rb") as source:
            if _holds_objects(source):
                raise InputError(f"{path} holds {_PICKLED}")
        return {path.stem: np.load(path, mmap_mode="r", allow_pickle=False)}
    return _archived(path)


_PICKLED = "pickled Python objects, which are never loaded. Save arrays of numbers or text with numpy.savez."


def _holds_objects(source: IO[bytes]) -> bool:
    """Return whether an NPY file's header states Python objects. Any other file is left for numpy to judge."""
    if source.read(len(npy.MAGIC_PREFIX)) != npy.MAGIC_PREFIX:
        return False
    # Version 3 differs from 2 only in how the names of fields are encoded.
    read_header = npy.read_array_header_1_0 if source.read(2) == b"\x01\x00" else npy.read_array_header_2_0
    return read_header(source)[2].hasobject


def _archived(path: Path) -> Variables:
    found, pickled = {}, []
    with path.open("rb") as source, np.load(source, allow_pickle=False) as archive:
        for name, entry in zip(archive.files, archive.zip.namelist(), strict=True):
            with archive.zip.open(entry) as stored:
                if _holds_objects(stored):
                    pickled.append(name)
                else:
                    found[name] = np.asarray(archive[name])
    if pickled:
        warn(f"In {path}, {', '.join(pickled)} is left out: {_PICKLED}")
    return found


def _member(name: str, member: Any) -> dict[str, Value]:
    """Return a dataset, and those attributes of a dataset or group that describe samples."""
    if stored_elsewhere(member):
        return {}
    is_dataset = isinstance(member, h5py.Dataset)
    group = name[: name.rfind("/") + 1] if is_dataset else f"{name}/"
    # A dataset's own are named after it, so that two in one group can differ.
    prefix = f"{name}@" if is_dataset else group
    described: dict[str, Value] = {
        prefix + key: np.asarray(member.attrs[key]) for key in member.attrs if key_of(key) in RATE_NAMES + CHANNEL_NAMES
    }
    if not is_dataset:
        return described
    ragged = member.ndim == 1 and h5py.check_vlen_dtype(member.dtype) not in (None, str, bytes)
    return described | {name: list(member[...]) if ragged else member[...]}


def key_of(name: str) -> str:
    """Return the form in which variables' names are compared. Letter case and underscores do not tell them apart."""
    return re.sub(r"[_ -]", "", name).casefold().replace("/", ".")


def last_key(name: str) -> str:
    return key_of(name).rpartition(".")[2]


def kind_of_variable(name: str) -> str:
    return kind_of_name(re.split(r"[./]", name)[-1])


def around(name: str, variables: Variables) -> dict[str, str]:
    """Map the key of each variable that can describe `name`, as seen from there, to its full name; nearest first."""
    parts = re.split(r"[./]", name)
    scopes = [f"{key_of(name)}@", *(key_of("".join(f"{part}." for part in parts[:n])) for n in range(len(parts))[::-1])]
    found: dict[str, str] = {}
    for scope in scopes:
        for prefix in (scope, *(f"{scope}{header}." for header in _HEADERS)):
            for other in variables:
                if other != name and key_of(other).startswith(prefix):
                    found.setdefault(key_of(other).removeprefix(prefix), other)
    return found


def stated(keys: Iterable[str], nearby: Mapping[str, str], variables: Variables) -> Iterator[Value]:
    """Yield the values of the `nearby` variables that have one of these keys, the nearest first."""
    wanted = set(keys)
    return (variables[name] for key, name in nearby.items() if key in wanted)


def is_numeric(value: Value, or_bool: bool = False) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in ("iufb" if or_bool else "iuf")


def of_piece(value: Value, number: int, pieces: int) -> Array:
    """Return a run's own part of a variable, or else what all runs share."""
    return value[number] if isinstance(value, list) and len(value) == pieces else flattened(value)


def flattened(value: Value) -> Array:
    """Return a cell array of texts or numbers, some of which may be empty, as an array of texts.

    An array stays as it is.
    """
    return np.array([text_of(cell) for cell in value], object) if isinstance(value, list) else value


def text_of(value: Any) -> str:
    """Return a name or label as text, and "" for a missing one. A whole number has no decimal point."""
    if np.size(value) != 1:
        return ""
    value = np.asarray(value).item()
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, bool | int | float):
        return "" if value != value else f"{value:.15g}"
    return "" if value is None else str(value).strip(" \0")


def rates_stated(keys: Iterable[str], nearby: Mapping[str, str], variables: Variables) -> Iterator[float]:
    values = (value for value in stated(keys, nearby, variables) if is_numeric(value) and np.size(value) == 1)
    return (rate_hz for value in values if 0 < (rate_hz := float(np.ravel(value)[0])) < np.inf)


def is_clock(value: Value) -> bool:
    """Return whether a variable is a vector of numbers that rises and never falls."""
    if not is_numeric(value) or np.squeeze(value).ndim != 1 or not np.size(value):
        return False
    times = np.ravel(value)
    return bool(times[-1] > times[0] and np.all(times[1:] >= times[:-1]))


def own_clock(nearby: Mapping[str, str], variables: Variables, count: int | None = None) -> Floats | None:
    """Return the nearest vector with a plain name for time, and with `count` values if that is given."""
    clocks = (np.ravel(value).astype(float) for value in stated(_TIME_NAMES, nearby, variables) if is_clock(value))
    return next((clock for clock in clocks if count in (None, len(clock))), None)


def size_of(value: Value) -> int:
    return sum(map(size_of, value)) if isinstance(value, list) else value.size
