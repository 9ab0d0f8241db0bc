"""Plays a recording and its labels over LSL."""

import time

import numpy as np

from corticube.data.labels import find_track
from corticube.data.reading.spikes import look_like_counts
from corticube.data.reading.units import COUNT
from corticube.data.recording import Recording, contents_of, with_durations
from corticube.data.tracks import runs
from corticube.live import lsl
from corticube.live.markers import NO_STATE, SATISFACTION
from corticube.live.timeline import Pace
from corticube.support.progress import progress
from reference.errors import InputError

_READ_SAMPLES = 8192
# An outlet drops what it has not yet sent when it closes.
_LINGER_S = 1.0


def marker_stream(name: str) -> str:
    return f"{name}-markers"


def replay(recording: Recording, name: str, speed: float, chunk: int, wait_s: float) -> None:
    """Play a recording as an LSL stream, and its labels as a stream of markers.

    Timestamps keep the recording's own pace whatever the `speed`, so markers stay on their samples. The stream's
    description states that pace, so that `live` still knows when each sample was due.
    """
    rate_hz = recording.rate_hz
    clock = lsl.library().local_clock
    markers = lsl.outlet(marker_stream(name), "Markers", ["label"], 0, "string")
    waiting = _markers(recording)
    rows = range(len(recording.channels))
    pace = Pace(speed, clock())
    opening = contents_of(recording).read(rows, 0, min(_READ_SAMPLES, recording.sample_count))
    kind, unit = ("Spikes", COUNT) if look_like_counts(opening) else ("EEG", "volts")
    samples = lsl.outlet(name, kind, recording.channels, rate_hz, "double64", unit, pace=pace)
    deadline = time.monotonic() + wait_s
    while wait_s and not samples.wait_for_consumers(0.1):
        if time.monotonic() > deadline:
            raise InputError(
                f"Nothing listened to {name} within {wait_s:g} s. Start corticube live, or use --wait-s 0."
            )
    start_s = pace.stamp_s(clock())
    stretch = chunk * max(1, _READ_SAMPLES // chunk)
    with progress(f"Playing {name}", -(-recording.sample_count // chunk)) as advance:
        for first in range(0, recording.sample_count, stretch):
            values = contents_of(recording).read(rows, first, min(first + stretch, recording.sample_count)).T.copy()
            for offset in range(0, len(values), chunk):
                part = values[offset : offset + chunk]
                last_s = (first + offset + len(part) - 1) / rate_hz
                # Markers go before the wait, so that they arrive before their samples.
                while waiting and waiting[-1][0] <= last_s + speed * 0.1:
                    onset_s, text = waiting.pop()
                    markers.push_sample([text], start_s + onset_s)
                time.sleep(max(0, pace.clock_s(start_s + last_s) - clock()))
                samples.push_chunk(part, start_s + last_s)
                advance()
    time.sleep(_LINGER_S)


def _markers(recording: Recording) -> list[tuple[float, str]]:
    """Return the time and the text of each marker to send, the latest first."""
    rate_hz = recording.rate_hz
    found = []
    events = with_durations(recording.events, recording.duration_s)
    for event in events:
        end_s = event.onset_s + event.duration_s
        found.append((round(event.onset_s * rate_hz) / rate_hz, event.label))
        if not any(other.onset_s <= end_s + 1e-6 < other.onset_s + other.duration_s for other in events):
            found.append((round(end_s * rate_hz) / rate_hz, NO_STATE))
    if track := find_track(recording, "satisfaction"):
        texts = {satisfied: text for text, satisfied in SATISFACTION.items()}
        values = np.nan_to_num(track.at(np.arange(recording.sample_count), recording.sample_count, rate_hz), nan=-1)
        found += [(start / rate_hz, texts[None if value < 0 else bool(value)]) for start, _, value in runs(values)]
    return sorted(found, key=lambda marker: marker[0])[::-1]
