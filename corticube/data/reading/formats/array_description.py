"""What the variables beside an array say of it: its axes, rate, channel names and time stamps."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from corticube.data.reading.formats.array_labels import TIMES, are_names
from corticube.data.reading.formats.matlab import Value
from corticube.data.reading.formats.variables import (
    CHANNEL_NAMES,
    RATE_NAMES,
    Variables,
    flattened,
    is_numeric,
    key_of,
    of_piece,
    own_clock,
    size_of,
    stated,
    text_of,
)
from corticube.data.reading.options import AXES
from corticube.data.reading.signals import BRAIN, Channel, Gap, Signals, kind_of_type
from corticube.data.reading.spikes import look_like_counts
from corticube.data.reading.stamps import LONGEST_GAP_S, rate_and_gaps
from corticube.data.reading.timeline import events_past_gaps, tracks_past_gaps
from corticube.data.reading.units import COUNT, volts_per
from reference.arrays import Array
from reference.errors import InputError, warn

TRIALS, CHANNELS, SAMPLES = AXES
Lengths = Mapping[str, Collection[int]]  # for each axis, the lengths that other variables suggest
# These hold names whatever they look like. Others, such as `labels`, only if they are texts that all differ.
_PLAIN_NAMES = ("channels", "chnames", "channelnames", "unitnames", "unitids")
_FIELDTRIP_TYPES = {"trigger": "stim", "lfp": "dbs", "unknown": "", "": ""}
_BIN_WIDTHS = ("binsize", "binwidth")
_SECONDS_PER_UNIT = (1.0, 1e-3)
_AGREEMENT = 0.25  # between the usual step and the rate; stamps may jitter


def shape_of(value: Value) -> str:
    return f"{len(value)} cells" if isinstance(value, list) else " x ".join(map(str, value.shape or (1,)))


def pieces_of(where: str, value: Value, suggested: Lengths, axes: tuple[str, ...]) -> list[Array]:
    """Return each trial or run, or else the whole array, shaped (channels, samples)."""
    if isinstance(value, list):
        cells = [np.atleast_2d(cell) for cell in value]
        return _oriented(where, cells, suggested, tuple(axis for axis in axes if axis != TRIALS))
    labelled = value.ndim == 3 and any(length in suggested[TRIALS] for length in value.shape if length > 1)
    if value.ndim > max(2, len(axes)) and not labelled:
        value = value.squeeze()
    if value.ndim < 3 and TRIALS not in axes:
        return _oriented(where, [np.atleast_2d(value)], suggested, axes)
    order = axes or _order(where, value.shape, suggested)
    if len(order) != value.ndim:
        raise InputError(f"{where} is {shape_of(value)}, and --axes names {len(order)} axes. Name each once.")
    if CHANNELS not in order:
        value, order = value[None], (CHANNELS, *order)
    return list(value.transpose([order.index(axis) for axis in AXES]))


def _oriented(where: str, matrices: list[Array], suggested: Lengths, axes: tuple[str, ...]) -> list[Array]:
    """Turn each matrix so that its rows are channels.

    The channels' axis is the one that all share, then the one that the names fit, then the shorter.
    """
    shapes = np.array([matrix.shape for matrix in matrices if matrix.size])
    shared = [axis for axis in ([axes.index(CHANNELS)] if CHANNELS in axes else (0, 1)) if not np.ptp(shapes[:, axis])]
    if not shared:
        raise InputError(
            f"The cells of {where} differ in their number of channels. Choose one, as in --variable NAME.1."
        )
    named = [axis for axis in shared if shapes[0, axis] in suggested[CHANNELS]]
    axis = min(named or shared, key=lambda axis: shapes[0, axis])
    return [(matrix.T if axis else matrix) if matrix.size else np.empty((shapes[0, axis], 0)) for matrix in matrices]


def _order(where: str, shape: tuple[int, ...], suggested: Lengths) -> tuple[str, ...]:
    """Return the order of three axes that fits most of the names, labels and times beside the array.

    Time is otherwise the longer axis.
    """

    def fits(order: tuple[str, ...]) -> int:
        return sum(length in suggested[axis] for axis, length in zip(order, shape, strict=True))

    orders = list(itertools.permutations(AXES))
    told = [order for order in orders if fits(order) == max(map(fits, orders))]
    longest = max(shape[order.index(SAMPLES)] for order in told)
    likely = [order for order in told if shape[order.index(SAMPLES)] == longest]
    size = " x ".join(map(str, shape))
    if len(likely) > 1 and AXES not in likely:
        raise InputError(
            f"{where} has 3 axes ({size}), and nothing beside it tells its trials from its channels. "
            f"Give their order, as in --axes {','.join(likely[0])}."
        )
    order = AXES if AXES in likely else likely[0]
    if len(likely) > 1 or any(longest < 2 * shape[other.index(SAMPLES)] for other in told if other != order):
        warn(f"{where} ({size}) is taken for {' x '.join(order)}. --axes gives another order.")
    return order


def units_by_kinematics(name: str, variables: Variables) -> list[int]:
    """Return the number of units that the kinematics beside the counts imply, in a list of one or none.

    A trial may have more units than bins. Their axis is the one that no real-valued array beside the counts has.
    """

    own = variables[name]
    alike = (value for other, value in variables.items() if other != name and type(value) is type(own))
    counts, *others = (np.squeeze(value[0] if isinstance(value, list) else value) for value in (own, *alike))
    if counts.ndim < (2 if isinstance(own, list) else 3) or not is_numeric(counts):
        return []
    moving = (array for array in others if is_numeric(array) and array.size < counts.size and np.any(array % 1 > 0))
    lacking = [list((Counter(counts.shape) - Counter(array.shape)).elements()) for array in moving]
    # A vector over the units, such as their depths, points the other way. Then the shorter axis is the units' as ever.
    found = {lengths[0] for lengths in lacking if len(lengths) == 1}
    return list(found) if len(found) == 1 and look_like_counts(counts.reshape(len(counts), -1)) else []


def alongside(value: Value, pieces: Sequence[Array]) -> list[Array] | None:
    """Return the pieces of `value`, each shaped (columns, samples), if it runs alongside the samples. Else None."""
    counts = [piece.shape[1] for piece in pieces]
    parts = _cut_into(value, len(pieces))
    if parts is None or len(parts) != len(pieces):
        return None
    found = {}
    for number, (part, count) in enumerate(zip(parts, counts, strict=True)):
        if not size_of(part):  # an aborted trial
            continue
        if isinstance(part, list) or part.ndim not in (1, 2) or count not in part.shape or part.size == 1:
            return None
        rows = np.atleast_2d(part)
        found[number] = rows if rows.shape[1] == count else rows.T
    if len(widths := {len(rows) for rows in found.values()}) != 1:
        return None
    if len(found) < len(counts) and (2 * len(found) < len(counts) or not all(map(is_numeric, found.values()))):
        return None
    return [found[n] if n in found else np.full((*widths, count), np.nan) for n, count in enumerate(counts)]


def _cut_into(value: Value, piece_count: int) -> list[Array] | None:
    """Return a variable's cells, or its slices along the first axis of that length. Return None if it has neither."""
    if isinstance(value, list):
        return value
    if piece_count == 1:
        return [value]
    if piece_count in value.shape and value.ndim > 1:
        return list(np.moveaxis(value, value.shape.index(piece_count), 0))
    return None


def only_run(where: str, variables: Variables, name: str, run: int) -> Variables:
    """Return the variables as if the file held only this cell of `name`, and of what goes with it."""
    cells = variables[name]
    if not isinstance(cells, list) or run >= len(cells):
        raise InputError(f"{where} has no cell {run + 1}. Give --variable {name}, and cut it with --start and --stop.")
    struct = name[: name.rfind(".") + 1]
    chosen = dict(variables)
    for other, value in variables.items():
        if other.startswith(struct) and isinstance(value, list) and len(value) == len(cells):
            chosen[other] = value[run]
        elif other.startswith(struct) and is_numeric(value) and np.shape(value)[:1] == (len(cells),):
            chosen[other] = np.asarray(value[run])
    return chosen


def stated_rate(path: Path, name: str, nearby: Mapping[str, str], variables: Variables) -> float:
    """Return the rate that the file states, or that its FieldTrip times or bin width give. Refuse it otherwise."""
    runs = len(variables[name]) if isinstance(variables[name], list) else 1
    of_other_datasets = [value for key, value in variables.items() if key_of(key).partition("@")[2] in RATE_NAMES]
    for value in [*stated(RATE_NAMES, nearby, variables), *of_other_datasets]:
        rates = np.concatenate([np.ravel(cell) for cell in value]) if isinstance(value, list) else value
        if is_numeric(rates) and 0 < rates.size <= runs and np.all((rates > 0) & (rates < np.inf)):
            if np.ptp(rates):
                raise InputError(f"The runs in {path} differ in rate. Choose one, as in --variable {name}.1.")
            return float(rates.ravel()[0])
    if re.search(r"(^|\.)trial$", name) and {"time", "label"} <= nearby.keys():  # FieldTrip's times are seconds
        times = of_piece(variables[nearby["time"]], 0, runs).ravel()
        if len(times) > 1 and times[-1] > times[0]:
            return float(f"{(len(times) - 1) / (times[-1] - times[0]):.10g}")
    if (rate_hz := _rate_of_bins(nearby, variables)) is not None:
        return rate_hz
    clock = own_clock(nearby, variables)
    step = 0 if clock is None else np.median(np.diff(clock))
    hint = f" If its times are in seconds, it is about {1 / step:,.0f}." if step else ""
    raise InputError(f"{path} states no sampling rate. Give it with --rate.{hint}")


def _rate_of_bins(nearby: Mapping[str, str], variables: Variables) -> float | None:
    """Return the rate that a stated bin width implies. No bin lasts a second, so a width from 1 up is in ms."""
    for widths in stated(_BIN_WIDTHS, nearby, variables):
        if is_numeric(widths) and np.size(widths) and not np.ptp(widths) and (width := float(np.max(widths))) > 0:
            return float(f"{(1000 if width >= 1 else 1) / width:.10g}")
    return None


def channel_names(where: str, nearby: Mapping[str, str], variables: Variables) -> Iterator[list[str]]:
    """Yield every list that could name the channels, the plainest first."""
    for key in sorted((key for key in nearby if key in CHANNEL_NAMES), key=lambda key: key not in _PLAIN_NAMES):
        value = variables[nearby[key]]
        if key not in _PLAIN_NAMES and not are_names(value):
            continue
        of_runs = isinstance(value, list) and np.size(value[0]) > 1
        lists = [flattened(run) for run in (value if of_runs else [value])]
        names = [[str(name) if is_numeric(listed) else text_of(name) for name in listed.ravel()] for listed in lists]
        if any(listed and listed != names[0] for listed in names):
            raise InputError(f"The runs of {where} differ in their channels. Choose one, as in --variable NAME.1.")
        yield [name or str(row + 1) for row, name in enumerate(names[0])]


def described(channels: list[Channel], nearby: Mapping[str, str], variables: Variables) -> list[Channel]:
    """Give the channels the types, units and positions in FieldTrip's `hdr` and `elec`.

    Each of the two has its own list of names.
    """

    def by_name(struct: str, field: str) -> dict[str, np.ndarray]:
        if not {f"{struct}.label", f"{struct}.{field}"} <= nearby.keys():
            return {}
        names, values = (np.atleast_1d(flattened(variables[nearby[f"{struct}.{key}"]])) for key in ("label", field))
        return dict(zip(map(text_of, names), values, strict=True)) if len(names) == len(values) else {}

    types = by_name("hdr", "chantype")
    units = by_name("hdr", "chanunit")
    positions = by_name("elec", "chanpos")
    changed = []
    for channel in channels:
        declared = text_of(types.get(channel.name)).casefold()
        unit = text_of(units.get(channel.name))
        declared = _FIELDTRIP_TYPES.get(declared, declared)
        changed.append(
            replace(
                channel,
                kind=kind_of_type(declared) if declared and channel.kind == BRAIN else channel.kind,
                unit=unit if volts_per(unit) else channel.unit,
                position=positions[channel.name] if np.size(positions.get(channel.name, ())) == 3 else channel.position,
            )
        )
    return changed


def with_lost_time(signals: Signals, nearby: Mapping[str, str], variables: Variables) -> Signals:
    """Add the gaps that time stamps beside the samples show.

    Bins of spikes are left as they are, since such files often keep only the bins of their trials.
    """
    first = signals.channels[0]
    if signals.gaps or first.unit == COUNT:
        return signals
    for value in stated((*TIMES, "timestamp", "timestamps"), nearby, variables):
        if not (is_numeric(value) and np.size(value) == first.sample_count > 1):
            continue
        times = np.ravel(value).astype(float)
        for scale in _SECONDS_PER_UNIT:
            if abs(np.median(np.diff(times)) * scale * first.rate_hz - 1) < _AGREEMENT:
                return _with_gaps(signals, rate_and_gaps(times * scale, signals.name, first.rate_hz)[1])
    return signals


def _with_gaps(signals: Signals, gaps: list[Gap]) -> Signals:
    if not gaps:
        return signals
    signals = replace(signals, gaps=[Gap(gap.at_s, 0.0) if gap.duration_s > LONGEST_GAP_S else gap for gap in gaps])
    ends_s = np.arange(1, signals.channels[0].sample_count + 1) / signals.channels[0].rate_hz
    timed = {name: replace(track, ends_s=ends_s) for name, track in signals.tracks.items()}
    return replace(signals, events=events_past_gaps(signals, signals.events), tracks=tracks_past_gaps(signals, timed))
