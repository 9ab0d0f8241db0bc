"""What was understood of a recording, even of one that cannot be decoded as it is."""

import warnings
from collections import Counter
from pathlib import Path
from typing import Any

from corticube.data.labels import seconds_per_label
from corticube.data.quality import assess
from corticube.data.reading import survey
from corticube.data.reading.assembly import (
    assemble,
    classified,
    crop,
    holds_counts,
    labels_and_interruptions,
    left_out,
    pick,
)
from corticube.data.reading.formats import open_signals
from corticube.data.reading.options import ReadOptions
from corticube.data.reading.signals import Channel, Signals
from corticube.data.reading.unheeded import applicable, unheeded, warn_of_unheeded
from corticube.data.recording import contents_of
from reference.errors import InputError, InputWarning
from reference.frontend.faults import faulty_channels, missing_channels


def describe(path: Path, options: ReadOptions) -> dict[str, Any]:
    """Return what `corticube inspect` shows of a recording, with its warnings and problems, ready for JSON."""
    problems: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        found = _describe(path, options, problems)
    notes = list(dict.fromkeys(str(warning.message) for warning in caught if warning.category is InputWarning))
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=2)
    return found | {"warnings": notes, "problems": problems}


def _try_clocks(signals: Signals) -> None:
    """Load the tracks that have a clock of their own, and warn if it disagrees. Only loading them shows that."""
    for track in {track.array: track for track in signals.tracks.values() if track.own_clock}.values():
        try:
            track.load()
        except InputError as error:
            warnings.warn(str(error), InputWarning, stacklevel=2)


def _survey_or_open(path: Path, options: ReadOptions, problems: list[str]) -> Signals:
    """Open the file with its sidecars. If one that the user did not name is faulty, note that and do without them."""
    try:
        signals = survey(path, options)
    except InputError as error:
        signals = open_signals(path, options)  # if this works, the fault is in a table beside it
        if options.events or options.labels:
            raise
        problems.append(str(error))
    else:
        warn_of_unheeded([unheeded(signals, options)])
    return signals


def _at_commonest_rate(channels: list[Channel]) -> Channel:
    """Return the first of the channels that have the commonest sampling rate."""
    rate_hz = Counter(channel.rate_hz for channel in channels).most_common(1)[0][0]
    return next(channel for channel in channels if channel.rate_hz == rate_hz)


def _describe_channels(signals: Signals, rows: list[int], unit: str | None) -> dict[str, Any]:
    """Return the units and the positions of the channels that are kept, and the reasons for dropping the others."""
    kept = [signals.channels[row] for row in rows]
    return {
        "units": dict(Counter(unit or channel.unit or "not stated" for channel in kept)),
        "dropped_channels": [{"name": name, "reason": reason} for name, reason in left_out(signals, rows)],
        "channels_with_positions": sum(all(value == value for value in channel.position) for channel in kept),
    }


def _describe(path: Path, options: ReadOptions, problems: list[str]) -> dict[str, Any]:
    """Return the facts of a recording, and add to `problems` whatever keeps it from being decoded."""
    signals = _survey_or_open(path, options, problems)
    options = applicable(signals, options)
    _try_clocks(signals)
    signals = classified(signals)
    rows = pick(signals, options)
    timeline = labels_and_interruptions(signals, options, rows)
    events = timeline.events
    interruptions = timeline.interruptions
    kept = [signals.channels[row] for row in rows]
    main = _at_commonest_rate(kept or signals.channels)
    duration_s = signals.duration_s(main)
    rate_hz = main.rate_hz
    quality = None
    tracks = list(signals.tracks)
    start_s = signals.start_s
    try:
        recording = assemble(signals, options)
        if (options.start_s, options.stop_s) != (None, None):
            crop(recording, options)
            interruptions = contents_of(recording).interruptions
            events = recording.events
            duration_s = recording.duration_s
            start_s = contents_of(recording).start_s
        rate_hz = recording.rate_hz
        block_samples = max(1, round(0.1 * recording.rate_hz))
        quality = assess(
            recording, block_samples, missing_channels if holds_counts(signals, rows, options) else faulty_channels
        )
        if not quality.blocks:
            raise InputError(f"It has {recording.sample_count} samples, fewer than one block.")
    except InputError as error:
        problems.append(str(error))
    return {
        "rate_hz": rate_hz,
        "channels": [channel.name for channel in kept],
        "duration_s": duration_s,
        "start_s": start_s,
        **_describe_channels(signals, rows, options.unit),
        "mains_hz": signals.mains_hz,
        "simulated": signals.simulated,
        "gaps": [{"onset_s": gap.onset_s, "duration_s": gap.duration_s} for gap in interruptions.gaps],
        "flagged_stretches": [event._asdict() for event in interruptions.flagged],
        "events": [event._asdict() for event in events],
        "seconds_per_label": seconds_per_label(events, duration_s, interruptions.gaps),
        "label_hint": timeline.label_hint,
        "tracks": tracks,
        "suspect_channels": quality.faulty_share if quality else {},
        "flagged_blocks": quality.flagged_blocks if quality else None,
    }
