"""The rate and the gaps of a text recording, from its header, its time stamps and its sample counter."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from corticube.data.reading.options import ReadOptions
from corticube.data.reading.rows import cells_of, clock_seconds, is_clock, parse_number, warn_of_lines
from corticube.data.reading.signals import Gap
from corticube.data.reading.stamps import LONGEST_GAP_S, rate_and_gaps
from corticube.data.reading.tables import Table
from corticube.data.reading.text_recordings.layout import TableLayout
from corticube.data.reading.text_recordings.titles import COUNTER, TIME, unit_in
from corticube.data.reading.units import SECONDS_PER
from reference.arrays import Floats
from reference.errors import InputError, warn

_SCALES = (1.0, 1e-3, 1e-6, 1e-9)
_LEAST_RATE_HZ = 5  # below it, stamps without a unit are more likely milliseconds
_LONGEST_SKIP = 256
_SPLIT_STAMP = {"time_stamp_s", "time_stamp_ms"}  # Emotiv's, of which neither is a time by itself


def find_rate_and_gaps(
    layout: TableLayout, table: Table, kinds: list[str], options: ReadOptions
) -> tuple[float, list[Gap]]:
    """Return a text recording's sampling rate and gaps. `table` has only the rows that are samples."""
    stated_hz = _stated_rate(layout)
    rate_hz = options.rate_hz or stated_hz
    if options.rate_hz and stated_hz and not np.isclose(options.rate_hz, stated_hz, rtol=1e-3):
        warn(f"{table.path} states {stated_hz:g} Hz, and is read at {rate_hz:g} Hz, as --rate says.")
    skips = _skips(table.floats([kinds.index(COUNTER)])[0][0]) if COUNTER in kinds else {}
    lost: dict[int, float] = {}
    if stamps := _stamps(layout, table, kinds, options, rate_hz):
        # A counter shows the losses that are too short for jittery stamps, and the stamps show the long ones.
        skips = {row: count for row, count in skips.items() if count <= _LONGEST_SKIP}
        rate_hz, lost = _from_stamps(str(table.path), stamps[1], skips, stated_hz, options.rate_hz)
        if not (options.rate_hz or stated_hz):
            warn(f"{table.path} is read at {rate_hz:g} Hz, from its column {stamps[0]}. If it is not, give --rate.")
    elif rate_hz:
        warn_of_lines(
            table.path, layout.emptied, "empty, and left out. If samples were lost there, write NaN for each."
        )
    else:
        raise InputError(f"{table.path} states no sampling rate. Give it with --rate.")
    if skips:
        found = f"column {table.titles[kinds.index(COUNTER)]} skips {sum(skips.values())} samples, which stay as gaps."
        warn_of_lines(table.path, [table.lines[row] for row in skips], found)
        lost |= {row: lost.get(row, 0) + count / rate_hz for row, count in skips.items()}
    return rate_hz, _gaps_and_breaks(layout, table, lost, rate_hz)


def _gaps_and_breaks(layout: TableLayout, table: Table, lost: dict[int, float], rate_hz: float) -> list[Gap]:
    """Turn the seconds `lost` before rows into gaps. A repeated header, or a jump of over a day, is a break."""
    leaps = [row for row, duration_s in lost.items() if duration_s > LONGEST_GAP_S]
    warn_of_lines(table.path, [table.lines[row] for row in leaps], "a jump of over a day is taken for a break.")
    joins = [row for row in np.searchsorted(table.lines, layout.joins).tolist() if 0 < row < len(table.rows)]
    lost = dict.fromkeys(joins, 0.0) | lost | dict.fromkeys(leaps, 0.0)
    return [Gap(row / rate_hz, duration_s) for row, duration_s in sorted(lost.items())]


def _from_stamps(
    name: str, times_s: Floats, skips: dict[int, int], stated_hz: float | None, given_hz: float | None
) -> tuple[float, dict[int, float]]:
    """Return the rate, and the seconds lost before a row beyond those that the counter `skips`."""
    skipped = np.zeros(len(times_s), int)
    skipped[list(skips)] = list(skips.values())
    places = np.arange(len(times_s)) + np.cumsum(skipped)
    padded_s = np.full(places[-1] + 1, np.nan)
    padded_s[places] = times_s
    rate_hz, gaps = rate_and_gaps(padded_s, name, stated_hz, given_hz)
    lost: dict[int, float] = defaultdict(float)
    for gap in gaps:
        lost[int(np.searchsorted(places, round(gap.at_s * rate_hz)))] += gap.duration_s
    return rate_hz, dict(lost)


def row_starts(count: int, rate_hz: float, gaps: Sequence[Gap]) -> Floats:
    """Return when each row's sample begins, with the time that was lost before it."""
    lost_s = np.zeros(count)
    for gap in gaps:
        lost_s[round(gap.at_s * rate_hz)] += gap.duration_s
    return (np.arange(count) + np.rint(np.cumsum(lost_s) * rate_hz)) / rate_hz


def _stated_rate(layout: TableLayout) -> float | None:
    """Return the sampling rate that the file states, or None.

    OpenViBE has it in the first title, or before version 2 in the first row of a column of its own.
    """
    table = layout.table
    if titled := re.fullmatch(r"Time:(\d+(\.\d+)?)Hz", table.titles[0]):
        return float(titled[1]) or None
    if "sampling_rate" in table.names:
        cells = cells_of(table.rows[0], table.delimiter)[table.names.index("sampling_rate") :]
        if cells and 0 < (rate_hz := parse_number(cells[0], ".") or 0) < np.inf:
            return rate_hz
    return layout.header.rate_hz


def _stamps(
    layout: TableLayout, table: Table, kinds: list[str], options: ReadOptions, rate_hz: float | None
) -> tuple[str, Floats] | None:
    """Return the title and the seconds of the first time column that can serve, or None.

    Numbers are finer than clock times, and so come first.
    """
    named = options.columns.get("time_s")
    indices = [table.index(named)] if named and named in table else [n for n, kind in enumerate(kinds) if kind == TIME]
    if set(table.names) >= _SPLIT_STAMP:
        indices = [index for index in indices if table.names[index] not in _SPLIT_STAMP]
    clocks = {index: any(map(is_clock, layout.sample.filled(index)[:3])) for index in indices}
    for index in sorted(indices, key=clocks.__getitem__):
        values = clock_seconds(table.cells(index)) if clocks[index] else table.floats([index])[0][0]
        known = values[np.isfinite(values)]
        if 2 * len(known) <= len(values) or len(known) < 2 or not np.ptp(known):
            continue
        unit = "s" if clocks[index] else layout.header.units.get(index) or unit_in(table.titles[index])
        if scale := SECONDS_PER.get(unit or "") or _scale(known, rate_hz):
            return table.titles[index], (values - known[0]) * scale
    return None


def _scale(stamps: Floats, rate_hz: float | None) -> float | None:
    """Return the seconds per unit of stamps that state none, or None if that cannot be told."""
    steps = np.diff(stamps)
    step = float(np.median(steps) if np.mean(steps > 0) > 0.9 else np.ptp(stamps) / len(steps))
    if rate_hz and step == 1:  # they count samples
        return 1 / rate_hz
    if rate_hz:
        return min(_SCALES, key=lambda scale: abs(np.log(step * scale * rate_hz)))
    since_1970 = (scale for scale in _SCALES if 1e9 < stamps[0] * scale < 3e9)
    return next(since_1970, 1.0 if step <= 1 / _LEAST_RATE_HZ else None)


def _skips(counter: Floats) -> dict[int, int]:
    """Return how many samples are missing before each row at which the counter skips."""
    steps = np.diff(counter)
    usual = float(np.median(steps)) if len(steps) and np.isfinite(steps).all() else 0.0
    if usual < 1 or np.mean(steps == usual) < 0.9:
        return {}
    period = np.ptp(counter) + usual
    if np.log2(period) % 1 == 0:  # it wraps round; any other counter that falls may have been started anew
        steps = np.where(steps < 0, steps + period, steps)
    # A value that never has the usual successor belongs to the device's way of counting.
    values, counts = np.unique(counter[:-1], return_counts=True)
    habits = np.setdiff1d(values[counts > 1], counter[:-1][steps == usual])
    rows = np.flatnonzero((steps >= 2 * usual) & ~np.isin(counter[:-1], habits))
    return {row + 1: round(steps[row] / usual) - 1 for row in rows.tolist()}
