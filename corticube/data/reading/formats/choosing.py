"""Choosing among the arrays, streams or series of one file."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from corticube.data.channels import BEHAVIOUR, BRAIN, some
from corticube.data.reading.formats.array_description import shape_of
from corticube.data.reading.formats.matlab import Value
from corticube.data.reading.formats.variables import Variables, is_numeric, kind_of_variable, last_key, size_of
from corticube.data.tracks import full_name
from reference.errors import InputError

_SAMPLE_NAMES = ("x", "data", "eeg", "ecog", "cnt", "trial", "epoch", "signal")
_WAVEFORMS = re.compile(r"wave|wf|snip")
_MOST_AXES_MOVED = 3


def choose_one(path: Path, what: str, candidates: Collection[str], chosen: str | None) -> str:
    """Return the `chosen` candidate, or without a choice the only one. Otherwise raise an error that lists them."""
    if chosen in candidates or (chosen is None and len(candidates) == 1):
        return chosen or next(iter(candidates))
    if not candidates:
        raise InputError(f"{path} holds no {what}.")
    raise InputError(f"In {path}, choose one {what} with --variable. There are: {', '.join(candidates)}.")


def choose_samples(
    path: Path, variables: Variables, chosen: str | None, spike_times: Sequence[str]
) -> tuple[str, int | None]:
    """Return the name of the variable to read, and the index of one run if NAME.2 chose it.

    Unless one is chosen: the largest if its name is usual for samples; or else a matrix before a vector, and a variable
    before a struct's field. `spike_times` come before kinematics and waveforms.
    """
    arrays = {name: value for name, value in variables.items() if _can_be_samples(value)}
    if chosen:
        return _look_up(path, variables, chosen, list(dict.fromkeys([*arrays, *spike_times])))
    if spike_times and not _has_rival(arrays, spike_times):
        return choose_one(path, "array of spike times", spike_times, None), None
    largest = _largest_array(path, variables, arrays)
    matrices = [name for name, value in arrays.items() if _is_matrix(value)]
    # What is far smaller than the largest describes it: positions, say, or the labels of trials.
    sizeable = [name for name in matrices if 100 * size_of(arrays[name]) > size_of(arrays[largest])]
    if (evident := _evident_by_name(arrays, sizeable, largest)) is not None:
        return evident, None
    outermost = [name for name in sizeable if "." not in name]
    return _choose_among(path, variables, outermost or sizeable or matrices or list(arrays), spike_times)


def _look_up(path: Path, variables: Variables, chosen: str, offered: list[str]) -> tuple[str, int | None]:
    """Return the full name and the run that the user's choice stands for, or refuse a choice that is not `offered`."""
    whole, run = numbered(chosen, offered)
    if not whole and (other := full_name(chosen, variables)):
        raise InputError(
            f"{other} in {path} is {shape_of(variables[other])}, which can be read neither as samples nor as "
            "spike times. Those need a rising vector for each unit, on one clock over all trials. "
            f"Save them so or as counts, or choose another with --variable: {some(offered, 30) or 'there is none'}."
        )
    return choose_one(path, "array of samples", offered, whole or chosen), run


def _has_rival(arrays: Variables, spike_times: Sequence[str]) -> bool:
    """Return whether any other array is as likely to be the signal as the spike times are."""
    return any(_rivals_spike_times(name, value) for name, value in arrays.items() if name not in spike_times)


def _largest_array(path: Path, variables: Variables, arrays: Variables) -> str:
    """Return the name of the largest numeric variable. Refuse the file if that is none of the readable `arrays`."""
    numeric = [name for name, value in variables.items() if all(map(is_numeric, _filled(value)))]
    largest = max(numeric, key=lambda name: size_of(variables[name]), default="")
    if largest not in arrays:
        choose = "Choose one with --variable, or save" if arrays else "Save"
        raise InputError(
            f"{path} holds no array of samples with up to 3 axes, or a larger one with more. It has: "
            f"{', '.join(f'{name} ({shape_of(value)})' for name, value in variables.items()) or 'nothing'}. "
            f"{choose} the samples as a plain array of numbers, not a table or an object. Of cells within cells, "
            "save those of one day and epoch as one cell."
        )
    return largest


def _evident_by_name(arrays: Variables, sizeable: list[str], largest: str) -> str | None:
    """Return the one `sizeable` matrix whose name shows that it holds the samples, or None."""
    usual = [name for name in sizeable if last_key(name).startswith(_SAMPLE_NAMES)]
    if usual == [largest]:
        return largest
    # Spikes' waveforms, or a spectrogram, have three axes and no usual name.
    plain = [name for name in sizeable if not isinstance(arrays[name], list) and _axes(arrays[name]) == 2]
    if len(plain) == 1 and (usual == plain or (not usual and last_key(plain[0]).startswith("spike"))):
        return plain[0]
    return None


def _choose_among(
    path: Path, variables: Variables, offered: list[str], spike_times: Sequence[str]
) -> tuple[str, int | None]:
    """Choose the one neural array that is `offered`, or ask the user. If all are behaviour, look for spikes by name."""
    neural = [name for name in offered if kind_of_variable(name) != BEHAVIOUR]
    if not neural and (named := [name for name in variables if "spike" in name.lower()]):
        return choose_samples(path, variables, max(named, key=lambda name: size_of(variables[name])), spike_times)
    if len(neural) == 1 and ("spike" in neural[0].lower() or _rivals_spike_times(neural[0], variables[neural[0]])):
        offered = neural
    if len(offered) > 1:
        offered = offered + [name for name in spike_times if name not in offered]
    return choose_one(path, "array of samples", offered, None), None


def _rivals_spike_times(name: str, value: Value) -> bool:
    """Return whether an array looks like a brain signal, and not like kinematics or waveforms."""
    key = last_key(name)
    if not _is_matrix(value) or _WAVEFORMS.search(key) or kind_of_variable(name) != BRAIN:
        return False
    return key.startswith(_SAMPLE_NAMES[1:]) or min(np.squeeze(_filled(value)[0]).shape, default=0) > _MOST_AXES_MOVED


def numbered(chosen: str, names: Collection[str]) -> tuple[str | None, int | None]:
    """Return the full name that `chosen` stands for, and the index if a number from 1 follows it."""
    if whole := full_name(chosen, names):
        return whole, None
    found = re.fullmatch(r"(.+)\.([1-9]\d*)", chosen)
    return (full_name(found[1], names), int(found[2]) - 1) if found else (None, None)


def _filled(value: Value) -> list[Value]:
    return [cell for cell in value if size_of(cell)] if isinstance(value, list) else [value]


def _can_be_samples(value: Value) -> bool:
    most = 2 if isinstance(value, list) else 3
    pieces = _filled(value)
    return size_of(value) > 1 and all(is_numeric(piece) and 0 < _axes(piece) <= most for piece in pieces)


def _axes(value: Value) -> int:
    return sum(length > 1 for length in np.shape(value))


def _is_matrix(value: Value) -> bool:
    return any(_axes(piece) > 1 for piece in _filled(value))
