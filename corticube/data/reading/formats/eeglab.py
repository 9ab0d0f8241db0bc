"""EEGLAB's data sets, continuous or epoched, through MNE."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from corticube.data.reading.formats.mne_files import MneFormat, opened
from corticube.data.reading.formats.trials import Trials
from corticube.data.reading.formats.variables import Variables, is_numeric, text_of
from corticube.data.reading.options import ReadOptions
from corticube.data.reading.signals import Signals
from corticube.data.recording import Event
from reference.errors import InputError

_CONTINUOUS = MneFormat("EEGLAB", "read_raw_eeglab", "uV")


def holds_eeglab(variables: Variables) -> bool:
    """Return whether the variables are those of an EEGLAB data set that was saved as a MAT file."""
    fields = ("data", "srate", "nbchan", "pnts", "trials", "xmin", "xmax", "chanlocs")
    found = {name.split(".")[1] for name in variables if name.startswith("EEG.")}
    return found >= set(fields) and is_numeric(variables.get("EEG.data", []))


def open_saved_eeglab(path: Path, options: ReadOptions) -> Signals:
    """Open such a MAT file through a link that ends in .set, since MNE insists on the ending.

    The samples of such a file are loaded at once, so the link need not last.
    """
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder, "saved.set")
        link.symlink_to(path.absolute())
        return replace(open_eeglab(link, options), name=str(path), files=[])


def open_eeglab(path: Path, options: ReadOptions) -> Signals:
    try:
        return _CONTINUOUS(path, options)
    except TypeError:  # MNE's answer to epochs
        from pymatreader import read_mat

        fields = read_mat(path, variable_names=["EEG", "trials", "pnts", "event"])
        fields = fields.get("EEG", fields)
        if fields.get("trials", 1) <= 1:
            raise
        return _epoched(path, options, fields)
    except NotImplementedError as error:
        raise InputError(
            f"{path} holds several data sets, or is of an old kind. In EEGLAB, save one data set anew with pop_saveset."
        ) from error


def _epoched(path: Path, options: ReadOptions, fields: Mapping[str, Any]) -> Signals:
    """Open a data set of epochs.

    MNE would join all events of an epoch into one label, so it gets stand-ins, and the real ones are read here.
    """
    import mne

    count = int(fields["trials"])
    length = int(fields["pnts"])
    stand_ins = np.column_stack([np.arange(count) * length, np.zeros(count, int), np.ones(count, int)])
    epochs = mne.read_epochs_eeglab(path, stand_ins, {"trial": 1}, verbose="error")
    markers = _telling(_markers(fields.get("event"), count, length))
    zero = -epochs.tmin * epochs.info["sfreq"]
    cues = [[label for sample, label in trial if abs(sample - zero) <= 1] for trial in markers]
    cued = any(cues)

    def within(trials: Trials, number: int) -> list[Event]:
        if cued:
            return trials.from_cue(number, next(iter(cues[number]), None), epochs.times)
        return [Event(sample / trials.rate_hz, 0.0, label) for sample, label in markers[number]]

    signals = opened(epochs, path, options, dict.fromkeys(epochs.ch_names, "uV"), within=within)
    return replace(signals, files=[path.with_suffix(".fdt")])


def _markers(events: Any, count: int, length: int) -> list[list[tuple[float, str]]]:
    """Return each trial's markers, as sample and label. EEGLAB's latencies count from 1 through all trials."""
    markers: list[list[tuple[float, str]]] = [[] for _ in range(count)]
    if not isinstance(events, Mapping):
        return markers
    columns = [value if isinstance(value, list) else [value] for value in (events["latency"], events["type"])]
    for latency, kind in zip(*columns, strict=True):
        if np.size(latency) and 0.5 <= latency < count * length + 0.5 and (label := text_of(kind)):
            number = int((latency - 0.5) // length)
            markers[number].append((latency - 1 - number * length, label))
    return markers


def _telling(markers: Sequence[list[tuple[float, str]]]) -> Sequence[list[tuple[float, str]]]:
    """Drop the markers that every trial has, such as a fixation cross, unless that leaves none."""
    common = set.intersection(*({label for _, label in trial} for trial in markers))
    others = [[marker for marker in trial if marker[1] not in common] for trial in markers]
    return others if any(others) else markers
