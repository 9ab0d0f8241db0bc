"""A recording's own time, in which gaps keep their place: its samples, labels and interruptions."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from corticube.data.channels import BRAIN, TRIGGER, channel_key, some
from corticube.data.markers import ON_CHANNEL, Event, Interruptions, sort_out
from corticube.data.reading.signals import Channel, Signals
from corticube.data.reading.trigger_noise import is_noise
from corticube.data.recording import SampleReader
from corticube.data.tracks import Track, runs
from reference.arrays import Floats
from reference.errors import CorticubeError, InputError

# Neuromag's sums of its single trigger lines.
_SUMMED_TRIGGERS = ("STI101", "STI 014")
_READ_SAMPLES = 50_000
_SHORT_S = 0.1  # pulses are shorter than this
_LONGEST_PULSE_S = 0.3  # or than this, if the channel mostly idles
_MOSTLY = 0.8  # of the time
_SETTLED_SAMPLES = 3
_HIGHEST_LONE_CODE = 127  # above it, a channel that never changes only idles high


@dataclass(frozen=True)
class Annotations:
    events: list[Event]
    interruptions: Interruptions
    label_hint: str
    bad_by_row: dict[int, list[Event]]  # the stretches in which only that channel is bad


def main_channel(channels: Sequence[Channel]) -> Channel:
    """Return the first brain channel, or else the first channel."""
    return next((channel for channel in channels if channel.kind == BRAIN), channels[0])


def annotations_of(signals: Signals, main: Channel, trigger: list[Event] | None) -> Annotations:
    """Return a recording's labels and interruptions, in its own time.

    The labels are those of a `trigger` that was named; or else the file's; or else its one trigger channel's.
    """
    lost_s = np.cumsum([0, *(gap.duration_s for gap in signals.gaps)]).tolist()
    gaps = [Event(gap.at_s + lost, gap.duration_s, "gap") for gap, lost in zip(signals.gaps, lost_s, strict=False)]
    stated = events_past_gaps(signals, signals.events) if signals.clock_pauses else signals.events
    events, interruptions = sort_out(stated, main.rate_hz, signals.duration_s(main), gaps, signals.events_table)
    row_of = {channel_key(channel.name): row for row, channel in enumerate(signals.channels)}
    bad_by_row = defaultdict(list)
    for mark in interruptions.flagged:
        bad_by_row[row_of.get(channel_key(mark.label.partition(ON_CHANNEL)[2]), -1)].append(mark)
    interruptions = Interruptions(interruptions.gaps, bad_by_row.pop(-1, []))
    if trigger is not None:
        return Annotations(trigger, interruptions, "", bad_by_row)
    rows = [row for row, channel in enumerate(signals.channels) if channel.kind == TRIGGER]
    noisy: list[str] = []
    if not (events or signals.trigger_read):
        rows = [row for row in rows if signals.channels[row].name in _SUMMED_TRIGGERS][:1] or rows
        found, noisy = _events_by_row(signals, rows)
        events, rows = (next(iter(found.values())), []) if len(found) == 1 else ([], list(found))
    hint = signals.label_hint
    if names := some([signals.channels[row].name for row in rows]):
        hint += f" --trigger takes the labels from a trigger channel: {names}."
    if noisy:
        hint += f" {some(noisy)} looks like noise, and gives no labels."
    return Annotations(events, interruptions, hint.strip(), bad_by_row)


def _events_by_row(signals: Signals, rows: Sequence[int]) -> tuple[dict[int, list[Event]], list[str]]:
    """Return the events of each trigger channel that has any, and the names of those that hold noise.

    An analog input may have a trigger's name, as the "Event marker" of sleep recorders has.
    """
    found = {}
    noisy = []
    for row in rows:
        channel = signals.channels[row]
        values = whole_channel(signals, row)
        if is_noise(values, channel.rate_hz):
            noisy.append(channel.name)
        elif events := trigger_events(values, channel.rate_hz):
            found[row] = events
    return found, noisy


def events_past_gaps(signals: Signals, events: Sequence[Event]) -> list[Event]:
    """Move events from times in the stored signal to the recording's own."""
    return [_past_gaps(signals, event) for event in events]


def tracks_past_gaps(signals: Signals, tracks: Mapping[str, Track]) -> dict[str, Track]:
    """Move the tracks that have times from those in the stored signal to the recording's own."""
    return {
        name: track
        if track.ends_s is None
        else replace(track, ends_s=track.ends_s + lost_before_s(signals, track.ends_s, starts=False))
        for name, track in tracks.items()
    }


def lost_before_s(signals: Signals, stored_s: Floats | float, starts: bool) -> Floats:
    """Return the time that was lost before these times in the stored signal.

    What `starts` at a gap lies after it, and what ends there lies before it.
    """
    half_sample_s = 0.5 / main_channel(signals.channels).rate_hz
    places_s = [gap.at_s + (-half_sample_s if starts else half_sample_s) for gap in signals.gaps]
    return np.cumsum([0, *(gap.duration_s for gap in signals.gaps)])[np.searchsorted(places_s, stored_s)]


def _past_gaps(signals: Signals, event: Event) -> Event:
    before_s = float(lost_before_s(signals, event.onset_s, starts=True))
    within_s = float(lost_before_s(signals, event.onset_s + event.duration_s, starts=False)) - before_s
    return Event(
        event.onset_s + before_s, event.duration_s + (max(0, within_s) if event.duration_s else 0), event.label
    )


def with_gaps(signals: Signals, rows: Sequence[int]) -> tuple[SampleReader, int]:
    """Return a reader of these rows, and their length. Lost time reads as NaN, so all after it keeps its place."""
    channel = signals.channels[rows[0]]
    edges = np.array([0, *(round(gap.at_s * channel.rate_hz) for gap in signals.gaps), channel.sample_count])
    shifts = np.rint(np.cumsum([0, *(gap.duration_s for gap in signals.gaps)]) * channel.rate_hz).astype(int)

    def read(chosen: Sequence[int], start: int, stop: int) -> Floats:
        values = np.full((len(chosen), stop - start), np.nan)
        lows, highs = np.maximum(edges[:-1], start - shifts), np.minimum(edges[1:], stop - shifts)
        for low, high, shift in np.column_stack([lows, highs, shifts])[lows < highs].tolist():
            try:
                stored = signals.read([rows[row] for row in chosen], low, high)
                values[:, low + shift - start : high + shift - start] = stored
            except CorticubeError:
                raise
            except (OSError, ValueError, RuntimeError) as error:
                raise InputError(
                    f"The samples of {signals.name} between {(low + shift) / channel.rate_hz:g} s and "
                    f"{(high + shift) / channel.rate_hz:g} s cannot be read ({error}). "
                    "If the file is cut off, --stop reads the part before."
                ) from error
        return values

    return read, channel.sample_count + int(shifts[-1])


def whole_channel(signals: Signals, row: int) -> Floats:
    """Return all of one channel's values, with NaN in the gaps."""
    read, count = with_gaps(signals, [row])
    parts = [read([0], start, min(start + _READ_SAMPLES, count))[0] for start in range(0, count, _READ_SAMPLES)]
    return np.concatenate(parts or [[]])


def trigger_events(values: Floats, rate_hz: float) -> list[Event]:
    """Turn a trigger channel's values into events that are labelled with its codes.

    Short pulses mark the start of a state that lasts until the next; long levels are the states themselves.
    """
    stretches = [run for run in runs(np.rint(np.nan_to_num(values, nan=np.inf, posinf=np.inf))) if run[2] < np.inf]
    samples_at: Counter[float] = Counter()
    for start, stop, code in stretches:
        samples_at[code] += stop - start
    if len(samples_at) < 2 and not any(0 < code <= _HIGHEST_LONE_CODE for code in samples_at):
        return []
    # Inputs that nothing is plugged into may idle high.
    idle = samples_at.most_common(1)[0][0]
    pulses = _pulses(stretches, idle)
    longest_s = _LONGEST_PULSE_S if samples_at[idle] > _MOSTLY * samples_at.total() else _SHORT_S
    if pulses and np.median([stop - start for start, stop, _ in pulses]) < longest_s * rate_hz:
        return [Event(start / rate_hz, 0.0, f"{code + 0:.0f}") for start, _, code in pulses]
    levels = [run for run in stretches if run[2] >= 0] if pulses or idle > 0 else []
    return [Event(start / rate_hz, (stop - start) / rate_hz, f"{code + 0:.0f}") for start, stop, code in levels]


def _pulses(stretches: list[tuple[int, int, float]], idle: float) -> list[tuple[int, int, float]]:
    """Return the stretches in which the channel leaves its `idle` code.

    A negative code counts only if the idle one is negative too, and 0 only if there is no other.
    """
    others = [(start, stop, code) for start, stop, code in stretches if code != idle and (code >= 0 or idle < 0)]
    nonzero = [(start, stop, code) for start, stop, code in others if code]
    return _settled(nonzero or others, int(idle))


def _settled(pulses: list[tuple[int, int, float]], idle: int) -> list[tuple[int, int, float]]:
    """Drop the codes that a port only passes through.

    Its lines do not switch at once, so one sample at the edge of a pulse may hold only some of its bits.
    """
    passing = set()
    for before, after in itertools.pairwise(pulses):
        for edge, pulse in ((before, after), (after, before)) if before[1] == after[0] else ():
            some_bits = not (int(edge[2]) ^ idle) & ~(int(pulse[2]) ^ idle)
            if some_bits and edge[1] - edge[0] == 1 and pulse[1] - pulse[0] >= _SETTLED_SAMPLES:
                passing.add(edge)
    return [pulse for pulse in pulses if pulse not in passing]
