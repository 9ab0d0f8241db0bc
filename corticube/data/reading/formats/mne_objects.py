"""MNE's `Raw` and `Epochs`, as signals."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from corticube.data.markers import cut, on_channels, sort_out, with_durations
from corticube.data.reading.formats.private_names import private
from corticube.data.reading.formats.trials import Trials
from corticube.data.reading.signals import BRAIN, TRIGGER, Channel, Signals, kind_of_type
from corticube.data.reading.units import volts_per
from corticube.data.recording import Event, SampleReader
from reference.arrays import Floats

TrialEvents = Callable[[Trials, int], Sequence[Event]]


def from_mne(
    held: Any,
    name: str,
    units: Mapping[str, str] | None = None,
    unit_given: bool = False,
    within: TrialEvents | None = None,
) -> Signals:
    """Turn an MNE `Raw` or `Epochs` into signals.

    MNE has scaled the file's numbers from `units` to volts. That is undone, so that a user can correct the unit.
    Channels of other kinds stay as MNE has them, unless a unit is given, which is one of the file's numbers.

    `within` gives the events of an epoch, in place of MNE's.
    """
    read: SampleReader
    if hasattr(held, "drop_log"):
        trials, events = _trials(held, within)
        brain = [kind_of_type(declared) == BRAIN for declared in held.get_channel_types()]
        read = trials.levelled(name, brain).read
        count = trials.edges[-1]
        gaps = trials.breaks
    else:
        events = _annotations(held, held.first_time)
        count = int(held.n_times)
        gaps = []
        read = lambda rows, start, stop: held.get_data(list(rows), start, stop, verbose="error")  # noqa: E731
    stated = units or _original_units(held)
    channels = []
    for entry, declared in zip(held.info["chs"], held.get_channel_types(), strict=True):
        label = entry["ch_name"]
        kind = kind_of_type(declared)
        position = entry["loc"][:3]
        scaled = volts_per(stated.get(label, "")) and (kind in (BRAIN, TRIGGER) or unit_given)
        unit = stated[label] if scaled else "V" if kind == BRAIN else None
        known = position if position.any() else np.full(3, np.nan)
        channels.append(Channel(label, kind, held.info["sfreq"], count, unit, label in held.info["bads"], known))
    volts = np.array([[volts_per(channel.unit or "V")] for channel in channels])

    def read_numbers(rows: Sequence[int], start: int, stop: int) -> Floats:
        return read(rows, start, stop) / volts[list(rows)]

    return Signals(
        name, channels, read_numbers, events, gaps, mains_hz=held.info["line_freq"], tracks_in_volts=bool(units)
    )


def _original_units(held: Any) -> Mapping[str, str]:
    """Return the units that the file gave its channels. MNE keeps them only for continuous data."""
    import mne

    if not isinstance(held, mne.io.BaseRaw):
        return {}
    return private("mne", held, "_orig_units") or {}


def _annotations(held: Any, first_s: float) -> list[Event]:
    return [
        Event(float(note["onset"] - first_s), float(note["duration"]), label)
        for note in held.annotations or []
        for label in on_channels(str(note["description"]), note.get("ch_names", ()))
    ]


def _trials(epochs: Any, within: TrialEvents | None) -> tuple[Trials, list[Event]]:
    # Loading drops the rejected epochs, which must not happen to the caller's object.
    loaded = epochs if epochs.preload else epochs.copy()
    trials = Trials(loaded.get_data(copy=False, verbose="error"), epochs.info["sfreq"])
    names = {code: label for label, code in reversed(loaded.event_id.items())}
    starts_s = loaded.events[:, 0] / private("mne", loaded, "_raw_sfreq") + loaded.tmin
    end_s = starts_s.max(initial=0) + len(loaded.times) / trials.rate_hz
    cues, interruptions = sort_out(_annotations(loaded, 0), trials.rate_hz, end_s)
    # Epochs cut at a fixed length all have the code 1, and only their annotations can label them.
    fixed = list(names.values()) == ["1"] and bool(cues) and not any("IGNORED" in why for why in loaded.drop_log)
    spans = [*(with_durations(cues, end_s) if fixed else []), *(mark for mark in interruptions.flagged if mark[1])]

    def own(_: Trials, number: int) -> list[Event]:
        code = loaded.events[number, 2]
        start_s = starts_s[number]
        label = None if fixed else names.get(code, str(code))
        held = cut(spans, start_s, start_s + len(loaded.times) / trials.rate_hz)
        return [*trials.from_cue(number, label, loaded.times), *held]

    return trials, trials.events(lambda number: (within or own)(trials, number))
