"""Arrays in MAT, NPZ, NPY and HDF5 files, with the rate, names and labels that lie beside them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NoReturn

import numpy as np

from corticube.data.channels import channel_key, some
from corticube.data.reading.formats.array_clocks import with_behaviour
from corticube.data.reading.formats.array_description import (
    CHANNELS,
    SAMPLES,
    TRIALS,
    alongside,
    channel_names,
    described,
    only_run,
    pieces_of,
    shape_of,
    stated_rate,
    units_by_kinematics,
    with_lost_time,
)
from corticube.data.reading.formats.array_labels import TIMES, Labelling, label_variables, trial_count
from corticube.data.reading.formats.array_spikes import (
    open_spike_times,
    refuse_restarting_times,
    spike_time_variables,
    trains_under,
    with_rasters_as_counts,
    with_units_together,
)
from corticube.data.reading.formats.choosing import choose_samples, numbered
from corticube.data.reading.formats.eeglab import holds_eeglab, open_saved_eeglab
from corticube.data.reading.formats.trials import Trials
from corticube.data.reading.formats.variables import (
    Variables,
    around,
    flattened,
    is_numeric,
    load_variables,
    own_clock,
    stated,
)
from corticube.data.reading.options import ReadOptions
from corticube.data.reading.signals import BRAIN, TRIGGER, Channel, Signals, kind_of_name
from corticube.data.reading.spikes import as_counts
from corticube.data.reading.units import COUNT
from corticube.data.tracks import Track, column_tracks
from corticube.support.limits import MAX_STATES
from reference.arrays import Array, Floats
from reference.errors import InputError, warn


def open_arrays(path: Path, options: ReadOptions) -> Signals:
    """Open a file of arrays as samples or spike times.

    Trials and runs are laid end to end. Other arrays of the same length become tracks.
    """
    variables = with_units_together(with_rasters_as_counts(load_variables(path)))
    if holds_eeglab(variables) and options.variable in (None, "EEG", "EEG.data", "data") and path.suffix == ".mat":
        return open_saved_eeglab(path, options)
    spike_times = spike_time_variables(variables)
    if not spike_times:
        refuse_restarting_times(path, variables, options.variable)
    name, run = choose_samples(path, variables, options.variable, spike_times)
    if run is None and (trains := trains_under(name, variables)):
        return open_spike_times(path, name, trains, variables, options)
    if spike_times and not options.variable:
        warn(f"{name} is read from {path}. For its spike times, give --variable {spike_times[0]}.")
    return replace(_samples(path, name, run, variables, options), heeded=frozenset({"axes"}))


def _samples(path: Path, name: str, run: int | None, variables: Variables, options: ReadOptions) -> Signals:
    """Read the variable `name`, or one `run` of it, as samples, with the tracks and labels that lie beside it."""
    where = f"{name} in {path}"
    if run is not None:
        variables = only_run(where, variables, name, run)
    nearby = around(name, variables)
    if options.trigger:
        asked, column = numbered(options.trigger, variables.keys() - {name})
        candidates = [asked] if asked else []
    else:
        asked, column = None, None
        candidates = label_variables(name, nearby, variables)
    lengths = _suggested_lengths(where, name, candidates, nearby, variables)
    pieces = pieces_of(where, variables[name], lengths, options.axes)
    trials = Trials(pieces, options.rate_hz or stated_rate(path, name, nearby, variables))
    beside = _running_alongside(name, variables, pieces)
    signals = replace(_signals(path, where, trials, nearby, variables, options), tracks=_tracks(beside, trials.rate_hz))
    others = {other: value for other, value in variables.items() if other != name and other not in beside}
    starts_s = _starts_s(own_clock(nearby, variables, trials.edges[-1]), trials.rate_hz)
    signals = with_behaviour(signals, name, others, variables, 0.0 if starts_s is None else starts_s[0], starts_s)
    if asked and _has_channel(signals, options.trigger):
        return with_lost_time(signals, nearby, variables)
    if not asked and signals.channels[0].unit == COUNT:  # such files are full of vectors that are no states
        candidates = [candidate for candidate in candidates if candidate not in beside]
    labelling = Labelling(where, variables, nearby, trials, first_index=int(path.suffix.lower() == ".mat"))
    labelled = _labelled(signals, labelling, candidates, column, beside, options.trigger)
    if labelled is None:
        if asked and not (asked in others and asked in signals.tracks):
            _refuse_trigger(where, f"{options.trigger} ({shape_of(variables[asked])})", trials)
        _warn_if_channels_may_be_trials(where, pieces, lengths[TRIALS])
    hint = _label_hint(name, variables, beside, len(pieces))
    return with_lost_time(replace(labelled or signals, label_hint=hint), nearby, variables)


def _suggested_lengths(
    where: str, name: str, labels: Sequence[str], nearby: Mapping[str, str], variables: Variables
) -> dict[str, list[int]]:
    """Return, for each axis, the lengths that the channel names, `labels` and times beside the array suggest."""
    lengths = {
        CHANNELS: [len(names) for names in channel_names(where, nearby, variables)],
        TRIALS: [trial_count(variables[label], variables[name]) for label in labels],
        SAMPLES: [times.size for times in stated(TIMES, nearby, variables) if not isinstance(times, list)],
    }
    lengths[CHANNELS] = lengths[CHANNELS] or units_by_kinematics(name, variables)
    return lengths


def _running_alongside(name: str, variables: Variables, pieces: Sequence[Array]) -> dict[str, list[Array]]:
    """Return the other variables that have a value for each sample, cut into the same pieces as the samples."""
    return {
        other: found
        for other, value in variables.items()
        if other != name and (found := alongside(value, pieces)) is not None
    }


def _has_channel(signals: Signals, name: str | None) -> bool:
    return channel_key(name or "") in [channel_key(channel.name) for channel in signals.channels]


def _refuse_trigger(where: str, trigger: str, trials: Trials) -> NoReturn:
    """Refuse a variable that --trigger names, and that fits neither the trials nor the samples."""
    trial_part = f"{len(trials.pieces)} trials and " if len(trials.pieces) > 1 else ""
    raise InputError(
        f"{trigger} cannot label {where}, which has {trial_part}{trials.edges[-1]} samples. "
        "--trigger takes whole numbers or texts, one per trial or per sample; --events takes a table."
    )


def _warn_if_channels_may_be_trials(where: str, pieces: Sequence[Array], label_counts: Sequence[int]) -> None:
    """Warn of a matrix that has as many channels as there are labels beside it."""
    if len(pieces) == 1 and len(pieces[0]) > 2 and len(pieces[0]) in label_counts:
        warn(
            f"{where} is read as {len(pieces[0])} channels, and has as many labels beside it. If those are the trials "
            "of one channel, say --axes trials,samples or --axes samples,trials."
        )


def _label_hint(name: str, variables: Variables, beside: Mapping[str, list[Array]], piece_count: int) -> str:
    """Return a sentence that names the variables with a value for each sample or trial, or "" if there are none."""
    fitting = [
        other
        for other, value in variables.items()
        if (other in beside and len(beside[other][0]) == 1) or 1 < piece_count in flattened(value).shape
        if other != name
    ]
    return f"--trigger takes the labels from a variable: {some(fitting)}." if fitting else ""


def _starts_s(times: Floats | None, rate_hz: float) -> Floats | None:
    """Return the samples' own times if they are in seconds, and otherwise None."""
    return times if times is not None and np.isclose(np.median(np.diff(times)) * rate_hz, 1, rtol=0.25) else None


def _signals(
    path: Path, where: str, trials: Trials, nearby: Mapping[str, str], variables: Variables, options: ReadOptions
) -> Signals:
    """Describe an array's rows as channels, with the names, kinds and units that the file gives them."""
    rows = len(trials.pieces[0])
    fitting = (names for names in channel_names(where, nearby, variables) if len(names) == rows)
    given = next(fitting, None)
    names = given or [str(row + 1) for row in range(rows)]
    sampled = (
        trials.pieces[0] if len(trials.pieces) == 1 else trials.read(range(rows), 0, min(trials.edges[-1], 10_000))
    )
    channels = [Channel(title, kind_of_name(title), trials.rate_hz, trials.edges[-1], None) for title in names]
    channels = described(as_counts(where, channels, sampled, options), nearby, variables)
    read = trials.levelled(str(path), [channel.kind == BRAIN and channel.unit != COUNT for channel in channels]).read
    return Signals(str(path), channels, read, gaps=trials.breaks, numbered=True, has_ids=bool(given))


def _tracks(beside: Mapping[str, list[Array]], rate_hz: float) -> dict[str, Track]:
    tracks: dict[str, Track] = {}
    for name, pieces in beside.items():
        if is_numeric(pieces[0], or_bool=True):
            tracks |= column_tracks(name, len(pieces[0]), partial(_row, pieces), rate_hz)
    return tracks


def _row(pieces: Sequence[Array], row: int) -> Floats:
    return np.concatenate([piece[row] for piece in pieces]).astype(float)


def _labelled(
    signals: Signals,
    labelling: Labelling,
    candidates: Sequence[str],
    column: int | None,
    beside: Mapping[str, list[Array]],
    trigger: str | None,
) -> Signals | None:
    """Return the signals with the labels of the first candidate that fits, or None if none does."""
    found: dict[str, Signals] = {}
    for name in candidates:
        if name not in beside:
            if (events := labelling.events(name, column)) is not None:
                found[name] = replace(signals, events=events, trigger_read=True)
        elif (column or 0) < len(beside[name][0]) and (column is not None or len(beside[name][0]) == 1):
            pieces = [piece[column or 0][None] for piece in beside[name]]
            codes = np.unique(np.nan_to_num(_row(pieces, 0))) if pieces[0].dtype.kind in "iufb" else None
            if codes is not None and not trigger and (len(codes) > MAX_STATES or np.any(codes % 1)):
                continue  # y is a position
            found[name] = (
                replace(signals, events=labelling.per_sample(pieces), trigger_read=True)
                if codes is None or codes[0] < 0
                else _with_trigger(signals, trigger or name, Trials(pieces, labelling.trials.rate_hz))
            )
    if len(found) > 1:
        first, *others = found
        warn(f"The labels of {labelling.where} are taken from {first}. --trigger chooses another: {some(others)}.")
    return next(iter(found.values()), None)


def _with_trigger(signals: Signals, name: str, codes: Trials) -> Signals:
    """Add a code per sample as one more channel, which is then understood as every trigger channel is."""
    last = len(signals.channels)

    def read(rows: Sequence[int], start: int, stop: int) -> Floats:
        values = signals.read([min(row, last - 1) for row in rows], start, stop)
        if last in rows:
            values[np.equal(rows, last)] = codes.read([0], start, stop)
        return values

    channel = Channel(name, TRIGGER, codes.rate_hz, codes.edges[-1], None)
    return replace(signals, channels=[*signals.channels, channel], read=read)
