"""Files with a row for each spike: a text table, and the folder that Kilosort and Phy write."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import mode

import numpy as np

from corticube.data.names import column_key
from corticube.data.reading.formats.spike_signs import (
    ELECTRODE_ID,
    SPIKE_TIME,
    TRIAL_ID,
    UNIT_ID,
    are_ids,
    are_stamps,
    is_irregular,
    marked_noise,
    trains_in,
)
from corticube.data.reading.formats.variables import load_variables
from corticube.data.reading.options import UNIT_ROLE, ReadOptions
from corticube.data.reading.signals import Signals
from corticube.data.reading.spike_times import require_trials_apart, span_of, warn_if_one_trial
from corticube.data.reading.spikes import SLOWEST_CLOCK_HZ, seconds_per_tick, spike_signals, trains_of, warn_of_no_units
from corticube.data.reading.tables import Table, read_table
from corticube.data.reading.text_recordings.titles import unit_in
from corticube.data.reading.units import SECONDS_PER
from corticube.support.text import read_text
from reference.arrays import Array, Floats
from reference.errors import InputError, warn

_GLIMPSE_ROWS = 2000
PHY_TIMES = "spike_times.npy"
_PHY_IDS = ("spike_clusters.npy", "spike_templates.npy")
_PHY_GROUPS = ("cluster_group.tsv", "cluster_groups.csv", "cluster_info.tsv")


def spikes_in_table(table: Table, options: ReadOptions) -> Signals | None:
    """Read a table with a row for each spike as counts. Return None if its rows are samples."""
    times, ids = _time_and_id_columns(table, options)
    if not times or not (ids or len(table.names) == 1):
        return None if options.columns or options.channels else _by_values(table, options)
    (values,), (faulty,) = table.floats([table.index(times[0])])
    if 2 * len(faulty) > len(values):
        return None
    rows = trains_of(np.arange(len(values)), *([_ids(table, column) for column in ids] or [np.ones(len(values))]))
    trains = {unit: values[own.astype(int)] for unit, own in rows.items()}
    if UNIT_ROLE not in options.columns and _look_like_samples(values, trains, len(table.names) - len(ids) - 1):
        return None
    _require_full_rows(table, times, ids)
    has_trials = _check_trials(table, values)
    if not ids:
        warn_of_no_units(str(table.path), "If there are several, add a column unit.")
    stated = None if options.time_unit else SECONDS_PER.get(unit_in(table.title_of(times[0])) or "")
    tick_s = stated or seconds_per_tick(str(table.path), trains, options)

    def commonest(title: str) -> list[str]:
        cells = np.array(table.cells(table.index(title)))
        return [mode(cells[own.astype(int)]) for own in rows.values()]

    noise = marked_noise(rows, table.titles, commonest)
    line_of = partial(_line_of, table, values)
    signals = spike_signals(
        str(table.path), trains, options, tick_s, noise=noise, line_of=line_of, one_clock=has_trials
    )
    used = {role for role, title in options.columns.items() if column_key(title) in map(column_key, (*times, *ids))}
    return replace(signals, heeded=signals.heeded | used)


def _time_and_id_columns(table: Table, options: ReadOptions) -> tuple[list[str], list[str]]:
    """Return the column of spike times in a list of one or none, and the columns that tell each spike's unit."""

    def titled(pattern: re.Pattern[str], role: str) -> list[str]:
        if role in options.columns and options.columns[role] in table:
            return [options.columns[role]]
        return [name for name in table.names if pattern.fullmatch(name.replace("_", ""))][:1]

    times = titled(SPIKE_TIME, "time_s")
    if UNIT_ROLE not in options.columns:
        return times, titled(ELECTRODE_ID, "") + titled(UNIT_ID, "")
    if not times:
        raise InputError(f"{table.path} has no column of spike times that is known. Name it with --column time_s=NAME.")
    return times, [options.columns[UNIT_ROLE]]


def _look_like_samples(times: Floats, trains: Mapping[str, Floats], other_columns: int) -> bool:
    """Return whether the times are those of samples: regular, or all of one unit and with values beside them."""
    stamped_samples = len(trains) == 1 and other_columns > 0
    return stamped_samples or are_stamps(times) or not is_irregular(max(trains.values(), key=len))


def _require_full_rows(table: Table, times: list[str], ids: list[str]) -> None:
    """Refuse, by its line, a row that lacks its time or its unit."""
    for name in (*times, *ids):
        if name in times or None in table.texts(name):
            table.numbers(name, required=True)


def _check_trials(table: Table, times: Floats) -> bool:
    """Refuse times that restart in each trial. Return whether the table has several trials to show that they do not."""
    title = next((name for name in table.names if TRIAL_ID.fullmatch(name.replace("_", ""))), None)
    if title is None:
        return False
    trials = _ids(table, title)
    require_trials_apart(str(table.path), times, trials)
    return len(np.unique(trials)) > 1


def _line_of(table: Table, values: Floats, time: float) -> int:
    """Return the first line that holds this time. The last axis of `values` is the table's rows."""
    return table.lines[np.nonzero(values == time)[-1].min()]


def refuse_events_table(table: Table) -> None:
    """Name the ways on for a table that lists events, and so has no samples."""
    if "onset" in table and ("duration" in table or "trial_type" in table):
        raise InputError(
            f"{table.path} is a table of events. Give it with --events, beside its recording. If each row is a spike, "
            "say --column time_s=onset --column unit=NAME."
        )


def _by_values(table: Table, options: ReadOptions) -> Signals | None:
    """Read a table as spike times if its values show that they are, though its titles do not. Else return None.

    Its last rows rule out most recordings, before all are parsed.
    """
    indices = range(len(table.titles))
    where = str(table.path)
    last = replace(table, rows=table.rows[-_GLIMPSE_ROWS:], lines=table.lines[-_GLIMPSE_ROWS:]).floats(indices)[0]
    if not last.size or (len(last) > 3 and np.any(np.diff(last) < 0)):
        return None
    values, faulty = table.floats(indices)
    if any(faulty) or not (trains := trains_in(values, table.titles)):
        return None
    if len(times := [column for column in values if not are_ids(column)]) == 1:
        _check_trials(table, times[0])
    warn(
        f"By its values, {where} holds the spike times of {len(trains)} units. To read it as samples, give --channels."
    )
    tick_s = seconds_per_tick(where, trains, options)
    earliest, latest = span_of(trains, tick_s)
    warn_if_one_trial(where, len(trains), (tick_s * earliest, tick_s * latest))
    return spike_signals(where, trains, options, tick_s, line_of=partial(_line_of, table, values))


def _ids(table: Table, name: str) -> Array:
    (numbers,), (faulty,) = table.floats([index := table.index(name)])
    return np.array(table.cells(index)) if faulty else numbers


def is_phy(path: Path) -> bool:
    """Return whether a path is a folder of Kilosort or Phy, or one of the files that stand for it."""
    folder = path if path.is_dir() else path.parent
    named = path.is_dir() or path.name in (PHY_TIMES, *_PHY_IDS, "params.py")
    return named and (folder / PHY_TIMES).is_file() and any((folder / name).is_file() for name in _PHY_IDS)


def _has_rows(path: Path) -> bool:
    """Return whether a table has more than its header, which is all that Phy saves before any labelling."""
    return path.is_file() and len(read_text(path, strict=False).strip().splitlines()) > 1


def open_phy(path: Path, options: ReadOptions) -> Signals:
    """Open the spike times in a folder of Kilosort or Phy. `params.py` is searched as text, and never run."""
    folder = path if path.is_dir() else path.parent
    files = [folder / PHY_TIMES, next(filter(Path.is_file, map(folder.joinpath, _PHY_IDS)))]
    times, ids = (np.ravel(load_variables(file)[file.stem]) for file in files)
    if len(times) != len(ids):
        raise InputError(
            f"{files[0]} has {len(times):,} spikes and {files[1].name} {len(ids):,}. Take both from one sorting."
        )
    clock_hz = None
    noise = set[str]()
    if (settings := folder / "params.py").is_file():
        found = re.search(r"(?m)^\s*sample_rate\s*=\s*(\d[\d._]*(e[+-]?\d+)?)", read_text(settings))
        clock_hz = float(found[1]) if found else None
        files = [*files, settings]
    if times.dtype.kind in "iu" and max(clock_hz or 0, options.rate_hz or 0) < SLOWEST_CLOCK_HZ:
        raise InputError(
            f"{folder} holds Kilosort's or Phy's spike times, in samples, and no params.py with their sample_rate. "
            "Give that rate, as in --rate 30000. --resample then chooses the bins."
        )
    if groups := next(filter(_has_rows, map(folder.joinpath, _PHY_GROUPS)), None):
        table = read_table(groups, expected=("cluster_id", "id"), encoding=options.encoding)
        files = [*files, groups]
        noise = marked_noise(table.cells(0), table.titles, table.texts)
    trains = trains_of(times, ids)
    tick_s = seconds_per_tick(str(folder), trains, options, clock_hz)
    return replace(spike_signals(str(path), trains, options, tick_s, noise=noise), files=files)
