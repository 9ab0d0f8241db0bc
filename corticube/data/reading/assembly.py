"""From all that a file holds to the recording that is decoded: channels picked, in volts, with gaps kept."""

import fnmatch
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from corticube.data.channels import AUXILIARY, BRAIN, NOT_PICKED, TRIGGER, channel_key, kind_of_name, some
from corticube.data.markers import Event, Interruptions, cut, with_durations
from corticube.data.names import MISSING_ROW, asks_for_ids, places_of, title_key
from corticube.data.reading.options import ReadOptions
from corticube.data.reading.resampling import resampled
from corticube.data.reading.signals import Channel, Signals
from corticube.data.reading.spikes import bin_ratio, rebinned
from corticube.data.reading.timeline import (
    Annotations,
    annotations_of,
    main_channel,
    tracks_past_gaps,
    trigger_events,
    whole_channel,
    with_gaps,
)
from corticube.data.reading.trigger_noise import is_noise
from corticube.data.reading.unheeded import applicable, unheeded, what_else
from corticube.data.reading.units import COUNT, HERTZ, volts_per
from corticube.data.recording import Contents, Recording, contents_of, masked, streamed
from corticube.data.tracks import Track, full_name
from reference.arrays import Floats
from reference.errors import InputError, warn

# Standard deviations that no brain signal has.
_PLAUSIBLE_V = (1e-8, 0.05)
_SAMPLED_S = 10
_DC_INPUT = re.compile(r"(pol |eeg )?dc(\d\d?)", re.I)


def classified(signals: Signals) -> Signals:
    """Give another kind to each channel that is typed as brain signal, if its name leaves no doubt that it is none."""
    channels = [
        channel
        if channel.vouched or channel.kind != BRAIN
        else replace(channel, kind=kind_of_name(channel.name, typed_brain=True))
        for channel in signals.channels
    ]
    return replace(signals, channels=_with_dc_inputs(channels))


def _with_dc_inputs(channels: list[Channel]) -> list[Channel]:
    """Tell Nihon Kohden's DC inputs from brain channels.

    DC10 is what DC01 is: an input. After DC1 to DC9 it is a contact of a depth electrode.
    """
    digits = [match[2] if (match := _DC_INPUT.fullmatch(channel.name.strip())) else "" for channel in channels]
    first = next((channel.kind for channel, own in zip(channels, digits, strict=True) if own.startswith("0")), None)
    if any(len(own) == 1 for own in digits) and not first:
        return channels
    return [
        replace(channel, kind=first or AUXILIARY)
        if len(own) == 2
        and channel.kind == BRAIN
        and not channel.vouched
        and (first or channel.name.upper().startswith("POL"))
        else channel
        for channel, own in zip(channels, digits, strict=True)
    ]


def pick(signals: Signals, options: ReadOptions, needed: Sequence[str] = ()) -> list[int]:
    """Return the rows to decode.

    They are the user's choice; or else the channels that a model needs, if all are there; or else the good brain
    channels.
    """
    names = [channel.name for channel in signals.channels]
    by_id = asks_for_ids(options.channels or needed, names, signals.ids)
    keys = [channel_key(name) for name in (signals.ids if by_id else names)]
    if options.channels:
        return _rows_asked_for(signals, options.channels, keys)
    if needed and set(map(channel_key, needed)) <= set(keys):
        return [row for row, key in enumerate(keys) if key in set(map(channel_key, needed))]
    if needed and MISSING_ROW not in (rows := places_of(needed, names)):
        return sorted(rows)
    others = [channel_key(options.trigger)] if options.trigger else []
    return [
        row
        for row, channel in enumerate(signals.channels)
        if channel.kind == BRAIN and not channel.bad and keys[row] not in others
    ]


def _rows_asked_for(signals: Signals, patterns: Sequence[str], keys: Sequence[str]) -> list[int]:
    """Return the rows that the user's names and patterns match, in the order asked. Refuse one that matches none."""
    names = [channel.name for channel in signals.channels]
    rows = []
    for asked in patterns:
        pattern = channel_key(asked)
        found = [row for row, key in enumerate(keys) if key == pattern or fnmatch.fnmatchcase(key, pattern)]
        found = found or [row for row, name in enumerate(names) if title_key(name) == title_key(asked)]
        if not found:
            raise InputError(f"{signals.name} has no channel {pattern}. It has: {some(names, 30)}.")
        rows += found
    return list(dict.fromkeys(rows))


def left_out(signals: Signals, rows: Sequence[int]) -> list[tuple[str, str]]:
    """Return the name of each channel that is not among `rows`, with the reason."""
    return [(channel.name, _why_left_out(channel)) for row, channel in enumerate(signals.channels) if row not in rows]


def _why_left_out(channel: Channel) -> str:
    if channel.bad:
        return "marked bad"
    return NOT_PICKED if channel.kind == BRAIN else channel.kind


def assemble(signals: Signals, options: ReadOptions, needed: Sequence[str] = ()) -> Recording:
    """Build the recording: pick its channels, scale them to volts, keep its gaps, and resample it if asked."""
    without_effect = unheeded(signals, options)
    options = applicable(signals, options)
    signals = classified(signals)
    rows = pick(signals, options, needed)
    picked = [signals.channels[row] for row in rows]
    rate_hz = _common_rate(signals, rows)
    if bad := [channel.name for channel in picked if channel.bad]:
        warn(f"{signals.name} marks {some(bad)} as bad, and they are used all the same.")
    spare = [] if options.channels else _spare(signals, rows)
    volts = _scales(signals, rows + spare, options.unit, rate_hz)
    read_stored, count = with_gaps(signals, rows + spare)
    timeline = labels_and_interruptions(signals, options, rows)

    bad_ranges = [Interruptions([], timeline.bad_by_row.get(row, [])).sample_ranges(rate_hz) for row in rows + spare]

    def read_volts(chosen: Sequence[int], start: int, stop: int) -> Floats:
        values = read_stored(chosen, start, stop) * volts[list(chosen)]
        for channel, row in zip(values, chosen, strict=True):
            for first, last in bad_ranges[row]:
                channel[max(first - start, 0) : max(last - start, 0)] = np.nan
        return values

    claimed: set[str] = set()
    read = masked(read_volts, timeline.interruptions, rate_hz, claimed)
    if not holds_counts(signals, rows, options):
        sampled = read(range(len(rows)), 0, min(count, round(_SAMPLED_S * rate_hz)))
        if options.unit:
            _check_given_unit(signals, rows, sampled, options.unit)
        else:
            _check_units(signals, rows, sampled)
    if options.resample_hz and holds_counts(signals, rows, options):
        read, count = rebinned(read, count, bin_ratio(signals.name, rate_hz, options.resample_hz))
        rate_hz = options.resample_hz
    elif options.resample_hz:
        read, count, rate_hz = resampled(read, count, rate_hz, options.resample_hz)
    positions = np.array([channel.position for channel in picked])
    recording = streamed(
        read,
        count,
        signals.name,
        rate_hz=rate_hz,
        channels=[channel.name for channel in picked],
        positions=positions if np.isfinite(positions).any() else None,
    )
    recording.events = timeline.events
    recording.simulated = signals.simulated
    contents = contents_of(recording)
    contents.files = signals.files
    contents.label_hint = timeline.label_hint
    contents.tracks = _tracks(signals, rows, options)
    contents.interruptions = timeline.interruptions
    contents.start_s = signals.start_s
    contents.unplaced = signals.unplaced
    contents.claimed = claimed
    contents.unheeded = without_effect
    _describe_channels(contents, signals, rows, spare, options)
    return recording


def _scales(signals: Signals, rows: Sequence[int], unit: str | None, rate_hz: float) -> Floats:
    """Return the factors, shaped (rows, 1), that turn stored numbers into volts, or firing rates into counts."""
    scales = np.array([[volts_per(unit or signals.channels[row].unit or "V") or 1.0] for row in rows])
    return scales / rate_hz if unit == HERTZ else scales


def _describe_channels(
    contents: Contents, signals: Signals, rows: list[int], spare: list[int], options: ReadOptions
) -> None:
    """Note in `contents` what is needed to match the channels to a model's, and which were left out."""
    contents.left_out = dict(left_out(signals, rows))
    contents.spare_channels = tuple(signals.channels[row].name for row in spare)
    contents.numbers = [str(row + 1) for row in rows + spare] if signals.numbered else []
    contents.ids = [signals.ids[row] for row in rows + spare] if signals.ids else []
    contents.unnamed_columns = _unnamed_columns(signals)
    contents.chosen = bool(options.channels)
    stated = () if options.unit else signals.channels
    contents.volts = {channel.name: scale for channel in stated if (scale := volts_per(channel.unit or "") or 1) != 1}


def _unnamed_columns(signals: Signals) -> int:
    """Return how many channels the file has if only their places tell them apart, and otherwise 0.

    Formats that name no channel number them from 1. An NWB file's numbers are names, and stay with their units.
    """
    brain = [(row, channel.name) for row, channel in enumerate(signals.channels) if channel.kind == BRAIN]
    numbered = not signals.has_ids and all(name == str(row + 1) for row, name in brain)
    return len(brain) if numbered else signals.unnamed_cells


def _spare(signals: Signals, rows: Sequence[int]) -> list[int]:
    """Return the rows of the channels that are left out only for their kind."""
    rate_hz = signals.channels[rows[0]].rate_hz
    alike = (
        row for row, channel in enumerate(signals.channels) if channel.rate_hz == rate_hz and channel.kind != BRAIN
    )
    return [row for row in alike if row not in rows and not signals.channels[row].bad]


def _tracks(signals: Signals, rows: Sequence[int], options: ReadOptions) -> dict[str, Track]:
    """Return the file's tracks, and one more for each channel that is not among `rows`."""

    def load(row: int) -> Floats:
        channel = signals.channels[row]
        scaled = signals.tracks_in_volts and channel.unit and channel.kind != TRIGGER
        return whole_channel(signals, row) * ((scaled and volts_per(options.unit or channel.unit or "")) or 1.0)

    tracks = {
        channel.name: Track(f"Channel {channel.name}", partial(load, row), rate_hz=channel.rate_hz)
        for row, channel in enumerate(signals.channels)
        if row not in rows
    } | signals.tracks
    return tracks_past_gaps(signals, tracks) if signals.clock_pauses else tracks


def holds_counts(signals: Signals, rows: Sequence[int], options: ReadOptions) -> bool:
    """Return whether all of these rows hold spike counts or firing rates."""
    return all((options.unit or signals.channels[row].unit) in (COUNT, HERTZ) for row in rows)


def labels_and_interruptions(signals: Signals, options: ReadOptions, rows: Sequence[int]) -> Annotations:
    """Return the recording's labels and interruptions. The labels come from --trigger if that is given."""
    main = signals.channels[rows[0]] if rows else main_channel(signals.channels)
    named = not signals.trigger_read and options.trigger
    return annotations_of(signals, main, _trigger_named(signals, main, named) if named else None)


def _trigger_named(signals: Signals, main: Channel, name: str) -> list[Event]:
    """Return the events of the channel, or else the track, that --trigger names."""
    try:
        row = pick(signals, ReadOptions(channels=(name,)))[0]
    except InputError as error:
        if not (track := full_name(name, signals.tracks)):
            raise InputError(f"{error} {what_else(signals)}") from None
        count = round(signals.duration_s(main) * main.rate_hz)
        own = _tracks(signals, [], ReadOptions())[track]
        values = own.at(np.arange(count), count, main.rate_hz)
        rate_hz = main.rate_hz
    else:
        values = whole_channel(signals, row)
        rate_hz = signals.channels[row].rate_hz
    if is_noise(values, rate_hz):
        warn(f"{name} in {signals.name} looks like noise, and gives the labels only because --trigger names it.")
    return trigger_events(values, rate_hz)


def _common_rate(signals: Signals, rows: Sequence[int]) -> float:
    """Return the sampling rate of these rows. Refuse rows that differ in it, or none at all."""
    by_rate: dict[float, list[str]] = {}
    for row in rows:
        by_rate.setdefault(signals.channels[row].rate_hz, []).append(signals.channels[row].name)
    if not by_rate:
        found = [f"{channel.name} ({'bad' if channel.bad else channel.kind})" for channel in signals.channels]
        raise InputError(f"{signals.name} has no good brain channel. Pick some with --channels: {some(found)}.")
    if len(by_rate) > 1:
        listing = "; ".join(f"{rate_hz:g} Hz: {some(names, 5)}" for rate_hz, names in by_rate.items())
        raise InputError(
            f"The channels of {signals.name} differ in rate ({listing}). Pick those of one rate with --channels."
        )
    return next(iter(by_rate))


def _spread(values: Floats) -> float:
    """Return the standard deviation of the finite values, or 0 if there are none."""
    return float(np.std(values[np.isfinite(values)])) if np.isfinite(values).any() else 0.0


def _check_given_unit(signals: Signals, rows: Sequence[int], volts: Floats, unit: str) -> None:
    """Warn if --unit gives implausible amplitudes, and the file's own unit plausible ones.

    People know their signal in microvolts, whatever the file stores.
    """
    stated = signals.channels[rows[0]].unit or ""
    spread = float(np.median([_spread(values) for values in volts]))
    as_stated = spread * (volts_per(stated) or 0) / (volts_per(unit) or 1)
    if _PLAUSIBLE_V[0] < as_stated < _PLAUSIBLE_V[1] and not _PLAUSIBLE_V[0] < spread < _PLAUSIBLE_V[1]:
        warn(
            f"With --unit {unit}, {signals.name} has implausible amplitudes ({spread:.2g} V). It states that its "
            f"numbers are in {stated}, which gives {as_stated:.2g} V. If that is right, leave --unit out."
        )


def _check_units(signals: Signals, rows: Sequence[int], volts: Floats) -> None:
    """Warn of channels whose stated unit is unknown, or gives implausible amplitudes."""
    unknown, implausible = [], []
    for channel, values in zip((signals.channels[row] for row in rows), volts, strict=True):
        spread = _spread(values)
        if channel.unit is not None and volts_per(channel.unit) is None:
            unknown.append(f"{channel.name} ({channel.unit or 'none'})")
        elif channel.unit and np.ptp(np.nan_to_num(values)) and not _PLAUSIBLE_V[0] < spread < _PLAUSIBLE_V[1]:
            implausible.append(f"{channel.name} ({spread:.2g} V)")
    for problem, names in (("unknown units, taken for volts", unknown), ("implausible amplitudes", implausible)):
        if names:
            warn(f"{signals.name} has {problem}: {some(names, 5)}. --unit overrides the header.")


def crop(recording: Recording, options: ReadOptions) -> None:
    """Cut the samples, events and tracks to --start and --stop, in place, so that time starts at the cut."""
    if options.start_s is None and options.stop_s is None:
        return
    rate_hz = recording.rate_hz
    contents = contents_of(recording)
    edges = (None if time_s is None else round(time_s * rate_hz) for time_s in (options.start_s, options.stop_s))
    first, last, _ = slice(*edges).indices(recording.sample_count)
    if first >= last:
        raise InputError(
            f"{recording.name} lasts {recording.duration_s:g} s, and nothing of it lies between --start and --stop. "
            "Both are in seconds from its first sample."
        )
    start_s = first / rate_hz
    stop_s = last / rate_hz
    read = contents.read
    lasting = [event for event in with_durations(recording.events, recording.duration_s) if event.duration_s]
    recording.events = cut(lasting, start_s, stop_s)
    contents.interruptions = contents.interruptions.between(start_s, stop_s)
    recording.sample_count = last - first
    contents.start_s = 0.0 if first else contents.start_s
    contents.read = lambda rows, start, stop: read(rows, first + start, first + stop)
    contents.tracks = {name: replace(track, skipped=first) for name, track in contents.tracks.items()}
