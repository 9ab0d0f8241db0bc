"""XDF, through pyxdf, which is an extra."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from corticube.data.channels import BRAIN, TRIGGER, kind_of_free_type, kind_of_type, some
from corticube.data.markers import Event
from corticube.data.reading.formats.choosing import choose_one
from corticube.data.reading.options import ReadOptions
from corticube.data.reading.signals import Signals, array_signals
from corticube.data.reading.stamps import RESET_S, placed_s, rate_and_gaps
from corticube.data.reading.timeline import trigger_events
from corticube.data.reading.units import unit_of_stream
from reference.arrays import Floats
from reference.errors import InputError, import_extra, warn

Stream = dict[str, Any]
_MOST_MARKERS_HZ = 20.0  # on average; a stream of numbers that is faster holds samples
_MEASURED = re.compile(
    r"position|mocap|gaze|orientation|acc|gyr|batter|telemetry|temp|heart|hr$|rr$|imped|quality", re.I
)
_MOST_FRACTIONS = 20  # different codes that are not whole, such as the frequencies of stimuli
_SPARSE = 0.1  # of the stated rate


def open_xdf(path: Path, options: ReadOptions) -> Signals:
    """Open one stream of samples in an XDF file, with the markers of the other streams as its events."""
    # pyxdf's smoothing of the stamps would hide drop-outs, and move markers.
    streams = import_extra("pyxdf", "xdf", "Reading XDF").load_xdf(path, dejitter_timestamps=False)[0]
    filled = [stream for stream in streams if len(stream["time_stamps"])]
    stream = _signal_stream(path, filled, options.variable)
    times_s = stream["time_stamps"]
    samples = stream["time_series"].T
    rate_hz, gaps = rate_and_gaps(times_s, str(path), _stated_hz(stream), options.rate_hz)
    described = _described_channels(stream["info"], len(samples))
    names = [entry["label"] or str(row + 1) for row, entry in enumerate(described)]
    signals = array_signals(str(path), samples, names, rate_hz)
    channels = [
        replace(
            channel,
            kind=_kind(stream, entry["type"], channel.name),
            unit=entry["unit"] and unit_of_stream(entry["unit"]),
        )
        for channel, entry in zip(signals.channels, described, strict=True)
    ]
    signals = replace(signals, channels=channels, gaps=gaps)
    if np.any(np.diff(times_s) < -RESET_S):
        warn(
            f"The timestamps in {path} run backward, as after a clock reset, so neither gaps nor markers can be "
            "placed. The samples are read one after another. Give any labels with --events."
        )
        return replace(signals, gaps=[gap for gap in gaps if not gap.duration_s])
    for markers in filled:
        if markers is not stream and _holds_markers(markers):
            signals = _with_markers(signals, markers, times_s)
    return signals


def _field(stream: Stream, name: str) -> str:
    return str((stream["info"].get(name) or [""])[0] or "")


def _stated_hz(stream: Stream) -> float:
    return float(_field(stream, "nominal_srate") or 0)


def _mean_hz(stream: Stream) -> float:
    return (len(stream["time_stamps"]) - 1) / (float(np.ptp(stream["time_stamps"])) or np.inf)


def _holds_markers(stream: Stream) -> bool:
    """Return whether a stream holds markers. Many programs state a rate for those, and some none for samples."""
    kind = kind_of_type(_field(stream, "type"))
    if _field(stream, "channel_format") == "string" or kind == TRIGGER or "marker" in kind:
        return True
    if _measures(stream):
        return False
    if not _stated_hz(stream):
        return kind != BRAIN and _mean_hz(stream) < _MOST_MARKERS_HZ
    return kind != BRAIN and stream["time_series"].shape[1] == 1 and _mean_hz(stream) < _SPARSE * _stated_hz(stream)


def _measures(stream: Stream) -> bool:
    """Return whether a stream measures something, such as a mouse's position or a battery's charge.

    Such values come as seldom as markers do.
    """
    values = stream["time_series"][:, 0]
    continuous = bool(np.any(values % 1 > 0)) and len(np.unique(values)) > _MOST_FRACTIONS
    return continuous or bool(_MEASURED.match(_field(stream, "type")))


def _signal_stream(path: Path, streams: list[Stream], chosen: str | None) -> Stream:
    """Return the stream to read.

    Unless one is chosen, a stream of brain signal comes before others, and one that states a rate before the rest.
    """
    numeric = [stream for stream in streams if _field(stream, "channel_format") != "string"]
    repeats = Counter(_field(stream, "name") for stream in numeric)
    by_name = {
        (name if repeats[name := _field(stream, "name")] == 1 else f"{name}#{stream['info']['stream_id']}"): stream
        for stream in numeric
    }
    names = [name for name, stream in by_name.items() if name == chosen or not _holds_markers(stream)]
    if streams and not names:
        raise InputError(
            f"{path} holds no stream of samples, only markers: {some([_field(stream, 'name') for stream in streams])}. "
            "If those are spikes, save them as a table of time_s and unit."
        )
    if chosen is None:
        names = [name for name in names if kind_of_type(_field(by_name[name], "type")) == BRAIN] or names
        names = [name for name in names if _stated_hz(by_name[name])] or names
    return by_name[choose_one(path, "stream of samples", names, chosen)]


def _kind(stream: Stream, declared: str | None, name: str) -> str:
    """Return a channel's kind. A stream of EEG also carries other inputs, so its type vouches for no channel."""
    of_stream = _field(stream, "type")
    return kind_of_free_type(declared or (None if kind_of_type(of_stream) == BRAIN else of_stream), name)


def _markers(stream: Stream) -> tuple[Floats, list[str]]:
    """Return the times and labels of a stream's markers. Numbers that come at a steady rate are a trigger channel."""
    times_s = stream["time_stamps"]
    values = [value[0] for value in stream["time_series"]]
    if isinstance(values[0], str):
        return times_s, [next(filter(None, texts), "") for texts in stream["time_series"]]
    if _mean_hz(stream) >= _MOST_MARKERS_HZ and np.mean(np.diff(values) == 0) > 0.5:
        events = trigger_events(np.array(values, float), _mean_hz(stream))
        return times_s[[round(event.onset_s * _mean_hz(stream)) for event in events]], [event.label for event in events]
    return times_s, [f"{value:.0f}" if value % 1 == 0 else f"{value:g}" for value in values]


def _with_markers(signals: Signals, stream: Stream, times_s: Floats) -> Signals:
    """Add a stream's markers as events, and warn of those that lie outside the signal's time."""
    (moments_s, labels) = _markers(stream)
    first = signals.channels[0]
    onsets_s = placed_s(moments_s, times_s, first.rate_hz, signals.gaps)
    end_s = signals.duration_s(first)
    kept = (onsets_s >= -1 / first.rate_hz) & (onsets_s <= end_s)
    cause = "They are left out."
    if not kept.any():
        cause = "The two streams may be on different clocks. Give the labels with --events."
    elif not np.any(kept & (onsets_s <= 0)) and np.any(onsets_s < 0):
        kept |= onsets_s == onsets_s[onsets_s < 0].max()  # still in force when the signal begins
    hint = signals.label_hint
    if not kept.all():
        outside_s = onsets_s[~kept]
        hint = (
            f"In {signals.name}, {len(outside_s)} of the {len(kept)} markers of {_field(stream, 'name')} lie outside "
            f"the signal's time (0 to {end_s:g} s), the first at {outside_s[0]:g} s. {cause}"
        )
        warn(hint)
    events = [Event(max(0.0, float(onsets_s[n])), 0.0, labels[n]) for n in np.flatnonzero(kept)]
    return replace(signals, events=sorted(signals.events + events), label_hint=hint)


def _described_channels(info: Any, count: int) -> list[dict[str, str | None]]:
    try:
        entries = info["desc"][0]["channels"][0]["channel"]
    except (TypeError, KeyError, IndexError):
        entries = []
    entries = entries if len(entries) == count else [None] * count
    return [{key: ((entry or {}).get(key) or [None])[0] for key in ("label", "type", "unit")} for entry in entries]
