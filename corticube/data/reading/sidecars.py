"""What the tables beside a recording add to it: the kinds and places of channels, labels and tracks."""

import json
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from corticube.data.channels import BRAIN, channel_key, kind_of_type, some
from corticube.data.markers import Event, housekeeping
from corticube.data.reading.behaviour import checked_times, own_span, worded
from corticube.data.reading.events import events_and_hint
from corticube.data.reading.label_tables import has_row_for_each, read_labels, samples_per_row, stated_ends
from corticube.data.reading.options import EVENT_ROLES, TRACK_ROLES, ReadOptions
from corticube.data.reading.points import read_electrodes
from corticube.data.reading.sidecar_names import find_summaries, find_table, stray_tables
from corticube.data.reading.signals import Channel, Signals
from corticube.data.reading.tables import Table, read_table
from corticube.data.reading.text_recordings.titles import TIME, kind_of_title, unit_in
from corticube.data.reading.timeline import events_past_gaps, main_channel, tracks_past_gaps
from corticube.data.reading.units import COUNT, SECONDS_PER
from corticube.data.tracks import Track, full_name
from corticube.support.text import read_text
from reference.arrays import Floats
from reference.errors import InputError, warn


def with_sidecars(signals: Signals, path: Path, options: ReadOptions) -> Signals:
    """Add what the files beside a recording say of its channels, labels and mains frequency.

    A table that is given wins over one that is found, and either over the file's own labels.
    """
    signals = _with_labels(_with_channel_tables(signals, path, options.encoding), path, options)
    summaries = find_summaries(path)
    mains_hz = next(filter(None, map(_mains_hz, summaries)), signals.mains_hz)
    return replace(signals, mains_hz=mains_hz, files=signals.files + summaries)


def _with_channel_tables(signals: Signals, path: Path, encoding: str) -> Signals:
    """Apply the channels table and the electrodes table that lie beside the recording, if there are any."""
    channels = signals.channels
    if described := find_table(path, "channels"):
        channels = _apply_channel_table(channels, described, encoding)
    elif strays := stray_tables(path, "channels"):
        warn(
            f"{strays[0]} is not used, since its name fits no recording. "
            f"Name it {path.stem}_channels.tsv if it is this one's."
        )
    if electrodes := find_table(path, "electrodes"):
        named = read_electrodes(electrodes, encoding)
        _warn_if_foreign(electrodes, list(named), channels)
        points = {channel_key(name): point for name, point in named.items()}
        channels = [
            replace(channel, position=points.get(channel_key(channel.name), channel.position)) for channel in channels
        ]
    return replace(signals, channels=channels, files=signals.files + [file for file in (described, electrodes) if file])


def _with_labels(signals: Signals, path: Path, options: ReadOptions) -> Signals:
    """Add the events and tracks of the tables beside the file, and give the file's own tracks their roles."""
    listed, hint, event_table = _listed_events(path, options, signals.label_hint)
    label_table = options.labels or find_table(path, "labels")
    heeded: set[str] = set()
    if event_table and (options.events or not options.trigger):
        heeded.update(EVENT_ROLES)
    listed = _from_own_clock(signals, listed, str(event_table))
    own = _own_tracks_by_role(signals, options.columns)
    states: list[Event] = []
    tracks: dict[str, Track] = {}
    if label_table:
        table = read_table(label_table, encoding=options.encoding)
        played = signals.heeded | own.keys()
        columns = {role: title for role, title in options.columns.items() if title in table or role not in played}
        states, tracks = _row_labels(signals, table, columns)
        heeded |= {role for role, title in columns.items() if title in table}
    tracks |= {role: track for role, track in own.items() if role not in heeded}
    events, marks = _choose_events(signals.events, listed, states, listed_first=bool(options.events))
    return replace(
        signals,
        events=events + marks,
        events_table=str(event_table) if events is listed else "",
        tracks=signals.tracks | tracks,
        label_hint=hint,
        heeded=signals.heeded | heeded | frozenset(own),
        files=signals.files + [file for file in (event_table, label_table) if file],
    )


def _own_tracks_by_role(signals: Signals, columns: Mapping[str, str]) -> dict[str, Track]:
    """Return the file's own tracks to which the user gave a role."""
    return {
        role: signals.tracks[name]
        for role, title in columns.items()
        if role in TRACK_ROLES and (name := full_name(title, signals.tracks))
    }


def _choose_events(
    own: list[Event], listed: list[Event], states: list[Event], listed_first: bool
) -> tuple[list[Event], list[Event]]:
    """Return the first table's list that has any label, or else the file's `own`; and the other lists' housekeeping.

    What any of them says of the signal holds whatever the labels.
    """
    tables = (listed, states) if listed_first else (states, listed)
    events = next((table for table in tables if len(housekeeping(table)) < len(table)), own)
    marks = [mark for source in (own, listed, states) if source is not events for mark in housekeeping(source)]
    return events, marks


def _start_on_clock(signals: Signals, times_s: Sequence[float], table: str) -> float:
    """Return the time in a table at which the first sample lies: the file's own, unless the table fits only from 0."""
    start_s, stop_s = own_span(signals, signals.start_s)
    on_clock, from_zero = (sum(at_s <= t_s <= at_s + stop_s - start_s for t_s in times_s) for at_s in (start_s, 0))
    if from_zero <= 2 * on_clock:
        return start_s
    warn(
        f"{signals.name} runs {worded((start_s, stop_s))}, and {table} {worded((min(times_s), max(times_s)))}. "
        "So the table is taken to count from the first sample."
    )
    return 0.0


def _from_own_clock(signals: Signals, events: list[Event], table: str) -> list[Event]:
    """Return a table's events with their onsets counted from the first sample."""
    if not signals.start_s:
        return events
    start_s = _start_on_clock(signals, [event.onset_s for event in events], table)
    return [event._replace(onset_s=round(event.onset_s - start_s, 9)) for event in events]


def _listed_events(path: Path, options: ReadOptions, hint: str) -> tuple[list[Event], str, Path | None]:
    """Return the events of the events table, a hint at other labels, and the table's path."""
    table = options.events or find_table(path, "events")
    if table and (options.events or not options.trigger):
        return *events_and_hint(table, options.columns, options.encoding), table
    if table:  # --trigger gives the labels, so the table serves only for its bad stretches, and cannot cause a refusal
        with suppress(InputError):
            return housekeeping(events_and_hint(table, options.columns, options.encoding)[0]), hint, table
    elif not options.trigger and (strays := stray_tables(path, "events")):
        hint = f"{hint} The name of {strays[0]} fits no recording; --events reads it all the same.".strip()
    return [], hint, None


def _row_labels(signals: Signals, table: Table, columns: Mapping[str, str]) -> tuple[list[Event], dict[str, Track]]:
    """Return the events and tracks of a labels table.

    Rows without times may run through the gaps, or be only those of the stored signal.
    """
    main = main_channel(signals.channels)
    if main.unit == COUNT and (ends_s := _ends_beside_spikes(signals, main, table, columns)) is not None:
        return read_labels(table, columns, main.rate_hz, main.sample_count, ends_s)
    lost = 0 if signals.clock_pauses else sum(round(gap.duration_s * main.rate_hz) for gap in signals.gaps)
    stored, whole = (has_row_for_each(table, columns, main.rate_hz, main.sample_count + n) for n in (0, lost))
    if whole or not stored:
        return read_labels(table, columns, main.rate_hz, main.sample_count + lost)
    states, tracks = read_labels(table, columns, main.rate_hz, main.sample_count)
    return events_past_gaps(signals, states), tracks_past_gaps(signals, tracks)


def _ends_beside_spikes(signals: Signals, main: Channel, table: Table, columns: Mapping[str, str]) -> Floats | None:
    """Return the time from the first sample at which each row ends, or None if the rows are not placed by times.

    Unless the rows fit the bins, any title for time will do.
    """

    def placed(columns: Mapping[str, str]) -> Floats | None:
        if (ends_s := stated_ends(table, columns, in_packets=True)) is None or len(ends_s) < 2:
            return None
        ends_s = ends_s * SECONDS_PER.get(unit_in(columns.get("time_s", "")) or "s", 1)
        start_s = signals.start_s and _start_on_clock(signals, ends_s.tolist(), str(table.path))
        return checked_times(str(table.path), ends_s, own_span(signals, start_s)) - start_s

    if (ends_s := placed(columns)) is not None or has_row_for_each(table, columns, main.rate_hz, main.sample_count):
        return ends_s
    if not (title := next((name for name in table.titles if kind_of_title(name) == TIME), None)):
        return None
    if length := samples_per_row(table, main.rate_hz, main.sample_count):
        warn(f"{table.path} is read as a row for each {length} bins. --column time_s='{title}' places it by its times.")
        return None
    return placed({"time_s": title})


def _apply_channel_table(channels: list[Channel], path: Path, encoding: str) -> list[Channel]:
    """Give the channels the kinds and the bad marks that a BIDS channels table states."""
    table = read_table(path, expected=("name",), encoding=encoding)
    names = [name or "" for name in table.texts("name")]
    types, statuses = (table.texts(name) if name in table else [None] * len(names) for name in ("type", "status"))
    rows = {
        channel_key(name): (declared and kind_of_type(declared), (status or "").casefold() == "bad")
        for name, declared, status in zip(names, types, statuses, strict=True)
    }
    unwanted = [name for name in names if rows[channel_key(name)] not in ((BRAIN, False), (None, False))]
    if not _warn_if_foreign(path, names, channels):
        _warn_if_misnamed(path, unwanted, rows, channels)
    changed = []
    for channel in channels:
        kind, bad = rows.get(channel_key(channel.name), (None, False))
        changed.append(replace(channel, kind=kind or channel.kind, bad=channel.bad or bad, vouched=bool(kind)))
    return changed


def _warn_if_misnamed(path: Path, unwanted: list[str], listed_keys: Collection[str], channels: list[Channel]) -> None:
    """Warn if a channel that the table leaves out may be in the recording under a name that the table lacks."""
    keys = {channel_key(channel.name) for channel in channels}
    missed = [name for name in unwanted if channel_key(name) not in keys]
    brain = [channel.name for channel in channels if channel.kind == BRAIN]
    unlisted = [name for name in brain if channel_key(name) not in listed_keys]
    if missed and unlisted:
        warn(
            f"{path} leaves out {some(missed, 5)}, but no channel has that name, and it does not list "
            f"{some(unlisted, 5)}. Correct its names, or pick channels with --channels."
        )


def _warn_if_foreign(path: Path, names: Collection[str], channels: list[Channel]) -> bool:
    """Warn if none of a table's names is a channel's, and return whether that is so."""
    own = [channel.name for channel in channels]
    if foreign := set(map(channel_key, own)).isdisjoint(map(channel_key, names)):
        warn(
            f"{path} is not used, since its names ({some(list(names), 4)}) match no channel ({some(own, 4)}). "
            "Correct them, or pick channels with --channels."
        )
    return foreign


def _mains_hz(path: Path) -> float | None:
    """Return the PowerLineFrequency of a BIDS summary, or None if it states no number."""
    try:
        summary = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}, column {error.colno}: {error.msg}.") from None
    value = summary.get("PowerLineFrequency") if isinstance(summary, dict) else None
    return float(value) if isinstance(value, int | float) else None
