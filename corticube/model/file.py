"""Model files: HDF5, behind a line of text that gives the format's version and the checksum of all the rest.

The checksum is tested before HDF5 reads a byte, since that library can crash on a damaged file.
Dataclasses are groups, arrays are datasets, and other values are JSON attributes. So renaming a stored field changes
the format, and a new field needs a default, which older files then get.
"""

import dataclasses
import hashlib
import io
import json
import re
import types
import typing
from collections.abc import Callable
from dataclasses import replace
from enum import Enum
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from corticube.model import Model
from corticube.support.output import replacing
from reference.errors import InputError
from reference.frontend.rates.older_files import with_all_words, with_assumed_limits
from reference.settings import Settings, make_settings

FORMAT = "corticube-model"
FORMAT_VERSION = 4
# HDF5 leaves this much at the start of a file to its user.
_HEADER_BYTES = 512
_HEADER = re.compile(rb"corticube-model version=(\d{1,9}) ")
# Larger arrays are mapped, not read, so that a compiled model's float network takes no memory until it is used.
_MAPPED_BYTES = 1 << 26


class _PatientFile(io.BufferedRandom):
    """This file holds back a failed write until HDF5 has closed the file, since HDF5 crashes if it hears of one."""

    failure: OSError | None = None

    def _attempt(self, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return 0 if self.failure else action(*arguments)
        except OSError as error:
            self.failure = error
            return 0

    def write(self, data: Any) -> int:
        return self._attempt(super().write, data)

    def seek(self, *where: Any) -> int:
        return self._attempt(super().seek, *where)

    def truncate(self, size: int | None = None) -> int:
        return self._attempt(super().truncate, size)

    def flush(self) -> None:
        self._attempt(super().flush)


def save_model(model: Model, path: Path) -> None:
    """Write a model file. A file that is already there is replaced only once the new one is complete."""
    with replacing(path) as partial:
        with _PatientFile(io.FileIO(partial, "w+")) as output:
            with h5py.File(output, "w", userblock_size=_HEADER_BYTES) as file:
                file.attrs["format"] = FORMAT
                file.attrs["format_version"] = FORMAT_VERSION
                write_record(file, model)
            output.flush()
            if output.failure:
                raise output.failure
        seal(partial)


def seal(path: Path, version: int = FORMAT_VERSION) -> None:
    """Write the format's version and the checksum into the header of a model file."""
    header = _header(path, version)
    with path.open("r+b") as file:
        file.write(header)


def _header(path: Path, version: int) -> bytes:
    digest = hashlib.sha256(str(version).encode())
    with path.open("rb") as file:
        file.seek(_HEADER_BYTES)
        while chunk := file.read(1 << 22):
            digest.update(chunk)
    return f"{FORMAT} version={version} sha256={digest.hexdigest()}\n".encode().ljust(_HEADER_BYTES, b"\0")


def load_model(path: Path) -> Model:
    """Read a model file of this format or an older one. A damaged file raises an `InputError`."""
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        version = _check_seal(path)
        with h5py.File(path, "r") as file:
            model = read_record(file, Model)
            if "kind" not in file["timing"].attrs:
                model = _with_kind_and_fallback(model)
        return _MIGRATIONS[version](model) if version in _MIGRATIONS else model
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"{path} cannot be read: permission denied.") from None
    except (OSError, KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is not a sound corticube model ({error}). Restore it or train again.") from error


def _with_kind_and_fallback(model: Model) -> Model:
    """Work out what formats 1 to 3 do not state: the kind of network, and whether it was set up as a linear filter.

    In those files, only a linear filter's readouts have less than the ridge of the settings.
    """
    members = {}
    for name, member in model.members.items():
        is_linear = any(readout.ridge < model.settings.readout.ridge for readout in member.network.readouts.values())
        members[name] = replace(member, network=replace(member.network, is_linear_filter=is_linear))
    return replace(model, timing=replace(model.timing, kind=model.settings.training.kind), members=members)


def _from_format_1(model: Model) -> Model:
    """Correct the settings that would misdescribe a model of format 1.

    Nothing else needs changing, since new fields have defaults that mean what format 1 did.
    """
    changes = {"critic.threshold": "even"}
    frozen = not any(member.network.cube.stdp_rate for member in model.members.values())
    if frozen and model.settings.cube.stdp == "always":
        changes["cube.stdp"] = "training"
    return replace(model, settings=make_settings(model.settings.model_dump(), changes))


def _from_format_3(model: Model) -> Model:
    """Give a model of spike counts the limits and the words for the faults that format 3 did not know."""
    members = {}
    for name, member in model.members.items():
        frontend = member.frontend
        rates = frontend.rates and with_assumed_limits(frontend.rates)
        activity = frontend.rate_activity and with_all_words(frontend.rate_activity)
        members[name] = replace(member, frontend=replace(frontend, rates=rates, rate_activity=activity))
    return replace(model, members=members)


# Formats 1 and 2 hold no rates, so each old format needs only its own step.
_MIGRATIONS = {1: _from_format_1, 3: _from_format_3}


def _check_seal(path: Path) -> int:
    """Check the file's header and checksum, and return the format's version."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    if not (match := _HEADER.match(header)):
        raise InputError(
            f"{path} is not a corticube model, or its first bytes are damaged. Make one with corticube train."
        )
    if (version := int(match[1])) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this corticube reads up to {FORMAT_VERSION}. Upgrade corticube."
        )
    if header != _header(path, version):
        raise InputError(f"{path} is damaged, cut short or edited: its checksum is wrong. Restore it or train again.")
    return version


def write_record(group: h5py.Group, record: Any) -> None:
    """Write each field of a dataclass into an HDF5 group."""
    for field in dataclasses.fields(record):
        _write(group, field.name, getattr(record, field.name))


def _write(group: h5py.Group, name: str, value: Any) -> None:
    if isinstance(value, np.ndarray):
        group[name] = value
    elif dataclasses.is_dataclass(value):
        write_record(group.create_group(name), value)
    elif isinstance(value, dict) and any(map(dataclasses.is_dataclass, value.values())):
        members = group.create_group(name, track_order=True)
        for key, member in value.items():
            _write(members, key, member)
    elif isinstance(value, Settings):
        group.attrs[name] = value.model_dump_json()
    else:
        group.attrs[name] = json.dumps(value, default=_to_json)


def _to_json(value: Any) -> Any:
    if isinstance(value, Enum):
        return value.value
    return value.item() if isinstance(value, np.generic) else dataclasses.asdict(value)


def read_record(group: h5py.Group, kind: Any) -> Any:
    """Read a dataclass of the class `kind` from an HDF5 group. Fields that are not stored get their defaults."""
    hints = typing.get_type_hints(kind)
    return kind(
        **{name: _read(group, name, hint) for name, hint in hints.items() if name in group.attrs or name in list(group)}
    )


def _read(group: h5py.Group, name: str, hint: Any) -> Any:
    if name in group.attrs:
        return _from_json(json.loads(group.attrs[name]), hint)
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"{name} is a link")
    member = group[name]
    hint = _class_of(member, hint)
    if dataclasses.is_dataclass(hint):
        return read_record(member, hint)
    if typing.get_origin(hint) is dict:
        return {key: _read(member, key, typing.get_args(hint)[1]) for key in member}
    # Nothing may point outside the file, or claim more memory than it takes on disk.
    if (
        member.external
        or member.is_virtual
        or member.dtype.kind not in "bif"
        or member.id.get_storage_size() != member.nbytes
    ):
        raise ValueError(f"{name} is not a plain array")
    if member.nbytes > _MAPPED_BYTES:
        return np.asarray(np.memmap(member.file.filename, member.dtype, "c", member.id.get_offset(), member.shape))
    return member[...]


def _from_json(value: Any, hint: Any) -> Any:
    if value is None:
        return None
    hint = _without_none(hint)
    origin = typing.get_origin(hint)
    arguments = typing.get_args(hint)
    if hint is Settings:
        return make_settings(value)
    if origin is dict:
        return {key: _from_json(member, arguments[1]) for key, member in value.items()}
    if origin in (list, tuple):
        return origin(_from_json(member, arguments[0]) for member in value)
    return hint(**value) if isinstance(value, dict) else hint(value)


def _class_of(member: Any, hint: Any) -> Any:
    """Of several dataclasses, return the first that has a field for every stored value other than None."""
    classes = [option for option in typing.get_args(hint) if dataclasses.is_dataclass(option)]
    if typing.get_origin(hint) is dict or len(classes) < 2:
        return _without_none(hint)
    stored = {*member, *(name for name, text in member.attrs.items() if text != "null")}
    fitting = (option for option in classes if stored <= {field.name for field in dataclasses.fields(option)})
    return next(fitting, classes[0])


def _without_none(hint: Any) -> Any:
    return typing.get_args(hint)[0] if typing.get_origin(hint) in (typing.Union, types.UnionType) else hint
