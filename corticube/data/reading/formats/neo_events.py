"""The lists of events in a file that Neo has opened, and the labels that they give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from corticube.data.channels import channel_key, some
from corticube.data.names import distinct
from corticube.data.reading.formats.neo_files import (
    AXON,
    BLACKROCK,
    MICROMED,
    PLEXON,
    SPIKE2,
    limits_s,
    maker_of,
    segments_of,
    spike2_kind,
    stamped_segments,
)
from corticube.data.reading.signals import Signals
from corticube.data.recording import Event
from reference.arrays import Array
from reference.errors import CorticubeError, InputError, warn

_PLEXON_STROBED = "257"  # the one channel whose events carry a value
_SPIKE2_LEVEL, _SPIKE2_MARKER = 4, 5  # kinds of channel
_MOST_LISTED = 30


@dataclass(frozen=True)
class EventList:
    """Holds one channel of events, with the times of the file's clock."""

    channel_id: str
    by_segment: list[list[Event]]
    fault: str = ""  # why it cannot be read right, in which case it holds no events

    @property
    def is_filled(self) -> bool:
        return any(self.by_segment)

    def shifted(self, shifts_s: Sequence[float]) -> list[Event]:
        """Return the events, each moved by the shift of its segment."""
        return [
            event._replace(onset_s=event.onset_s + shift_s)
            for events, shift_s in zip(self.by_segment, shifts_s, strict=False)
            for event in events
        ]


def event_lists(file: Any) -> dict[str, EventList]:
    """Read every list of events. An event without a text is labelled with its list's name."""
    channels = file.header["event_channels"]
    names = distinct([_text(channel["name"]) or "untitled" for channel in channels])
    return {name: _read_list(file, index, name) for index, name in enumerate(names)}


def with_events(
    signals: Signals, lists: Mapping[str, EventList], shifts_s: Sequence[float], trigger: str | None
) -> Signals:
    """Add the events of the lists that `trigger` names. Such files log every line and key, so no others count."""
    hint = ""
    if filled := filled_lists(lists):
        hint = f"--trigger takes the labels from one or more of its lists of events: {some(filled, _MOST_LISTED)}."
    events = []
    named = lists_named(signals.name, lists, trigger)
    for name in named:
        if not lists[name].is_filled:
            warn(f"The list {name} of {signals.name} holds no event. {hint}".strip())
        events += lists[name].shifted(shifts_s)
    return replace(signals, events=sorted(events), trigger_read=bool(named), label_hint=hint)


def filled_lists(lists: Mapping[str, EventList]) -> list[str]:
    """Return the names of the lists that hold events."""
    return [name for name, listed in lists.items() if listed.is_filled]


def lists_named(where: str, lists: Mapping[str, EventList], trigger: str | None) -> list[str]:
    """Return the lists that `trigger` names, apart by commas. There are none if it names a channel instead."""
    if trigger is None:
        return []
    by_key = {channel_key(name): name for name in lists}
    asked = [trigger] if trigger in lists else trigger.split(",")
    found = {name: name if name in lists else by_key.get(channel_key(name)) for name in asked}
    named = [name for name in dict.fromkeys(found.values()) if name]
    if named and (unknown := [name for name in asked if not found[name]]):
        offered = some(filled_lists(lists), _MOST_LISTED)
        raise InputError(f"{where} has no list of events {some(unknown)}. It has: {offered}.")
    for name in named:
        if fault := lists[name].fault:
            raise InputError(f"The list {name} of {where} is not read, since {fault}. Give the labels with --events.")
    return named


def _read_list(file: Any, index: int, name: str) -> EventList:
    channel = file.header["event_channels"][index]
    channel_id = str(channel["id"])
    if fault := _known_fault(file, channel):
        return EventList(channel_id, [], fault)
    try:
        return EventList(channel_id, [_events(file, index, segment, name) for segment in stamped_segments(file)])
    except CorticubeError:
        raise
    except Exception as error:  # a list that nobody asks for must not keep the file from being read
        return EventList(channel_id, [], f"Neo fails on it ({type(error).__name__})")


def _known_fault(file: Any, channel: Any) -> str:
    """Say why Neo's reading of this list cannot be trusted, or return an empty text."""
    maker = maker_of(file)
    if maker == AXON:
        return "Neo gives Axon's tags wrong times and texts"
    if maker == SPIKE2 and spike2_kind(file, channel["id"]) == _SPIKE2_LEVEL:
        return "Neo does not tell the rising edges of a level channel from the falling ones"
    if maker == MICROMED and len(segments_of(file)) > 1:
        return "Neo does not move events past the cuts of a Micromed file"
    if maker == MICROMED and channel["type"] == b"epoch":
        return "Neo's reading of Micromed's marked stretches is unconfirmed"
    return ""


def _events(file: Any, index: int, segment: int, name: str) -> list[Event]:
    stamps, lengths, labels = file.get_event_timestamps(0, segment, index, *limits_s(file, segment))
    onsets_s = file.rescale_event_timestamp(stamps, "float64", index)
    durations_s = np.zeros(len(stamps)) if lengths is None else file.rescale_epoch_duration(lengths, "float64", index)
    texts = _texts(file, file.header["event_channels"][index], labels)
    return [
        Event(onset_s, max(duration_s, 0.0), text or name)
        for onset_s, duration_s, text in zip(onsets_s.tolist(), durations_s.tolist(), texts, strict=True)
    ]


def _texts(file: Any, channel: Any, labels: Array) -> list[str]:
    """Return each event's own text or code, which is empty where Neo's label is none."""
    maker = maker_of(file)
    texts = [_text(label) for label in labels]
    if maker == PLEXON and channel["id"] != _PLEXON_STROBED:
        return ["" if text == "0" else text for text in texts]
    if maker == SPIKE2 and spike2_kind(file, channel["id"]) == _SPIKE2_MARKER:
        # Neo joins a marker's four bytes into one number. The first is its code.
        return [str(int(text) & 0xFF) for text in texts]
    if maker == BLACKROCK and channel["name"].startswith("analog_input"):
        return [""] * len(texts)  # Neo gives the voltage at each crossing
    return texts


def _text(stored: str) -> str:
    """Cut a field of fixed width at its first zero byte, after which it may hold anything."""
    return str(stored).partition("\0")[0].strip()
