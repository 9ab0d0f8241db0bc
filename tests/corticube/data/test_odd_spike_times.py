"""Spike times that are not one plain list for each unit, and the sound files that resemble them."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
from format_writers import cell
from helpers import values
from nwb_files import series, write_session

from corticube import InputError, InputWarning, read
from corticube.data.reading.stamps import rate_and_gaps

RNG = np.random.default_rng(0)
# Ten trials of 4 s, with 30 spikes from each of five units.
TRIALS, UNITS, WITHIN_S = np.transpose(
    [(trial, unit, at_s) for trial in range(10) for unit in range(1, 6) for at_s in np.sort(RNG.uniform(0, 4, 30))]
)
TIMES_S = WITHIN_S + 4 * TRIALS
IN_TIME = np.argsort(TIMES_S)


def table(folder, order=slice(None), **columns):
    pd.DataFrame(columns).iloc[order].to_csv(folder / "a.csv", index=False)
    return folder / "a.csv"


def saved(folder, **variables):
    scipy.io.savemat(folder / "a.mat", variables)
    return folder / "a.mat"


def by_unit(times_s):
    return [times_s[unit == UNITS] for unit in range(1, 6)]


def nwb(folder, trains):
    return write_session(folder / "a.nwb", [{"spike_times": train} for train in trains])


def totals(recording):
    return values(recording).sum(axis=1).tolist()


RESTARTING = {
    "a column of trials": lambda folder: table(folder, trial=TRIALS, unit=UNITS, time=WITHIN_S),
    "sorted by time": lambda folder: table(folder, np.argsort(WITHIN_S), trial=TRIALS, unit=UNITS, time=WITHIN_S),
    "no column of trials": lambda folder: table(folder, unit=UNITS, time=WITHIN_S),
    "vectors": lambda folder: saved(folder, spike_times=WITHIN_S, spike_clusters=UNITS),
    "cells": lambda folder: saved(folder, spikes=cell(*by_unit(WITHIN_S))),
    "a matrix": lambda folder: saved(folder, data=np.c_[UNITS, WITHIN_S]),
    "nwb": lambda folder: nwb(folder, by_unit(WITHIN_S)),
}


@pytest.mark.parametrize("layout", RESTARTING)
def test_times_that_restart_in_each_trial_are_refused(tmp_path, layout):
    with pytest.raises(InputError, match=r"restart.* on top of each other\. Add each trial's start"):
        read(RESTARTING[layout](tmp_path), rate_hz=20)


def test_times_on_one_clock_may_come_in_any_order(tmp_path):
    by_condition = np.argsort(RNG.permutation(10)[TRIALS.astype(int)], kind="stable")
    expected = values(read(table(tmp_path, IN_TIME, unit=UNITS, time=TIMES_S)))
    assert expected.sum() == len(TIMES_S)
    for order in (by_condition, RNG.permutation(len(TIMES_S))):
        assert np.array_equal(values(read(table(tmp_path, order, unit=UNITS, time=TIMES_S))), expected)
        assert np.array_equal(values(read(table(tmp_path, order, trial=TRIALS, unit=UNITS, time=TIMES_S))), expected)


def test_long_lists_that_restart_may_be_units_joined_and_only_warn(tmp_path):
    with pytest.warns(InputWarning, match="If they are on one clock already, sort them"):
        assert totals(read(nwb(tmp_path, [np.concatenate(by_unit(TIMES_S))]))) == [1500]


def test_counts_are_not_taken_for_times_that_restart(tmp_path):
    counts = np.random.default_rng(1).poisson(0.9, 900)
    assert np.array_equal(values(read(saved(tmp_path, x=counts), rate_hz=20)), [counts])


@pytest.mark.parametrize("stray_s", [14_400, 4_294_967.295, -1e6])
def test_a_time_far_from_the_rest_is_left_out_and_its_line_is_named(tmp_path, stray_s):
    path = table(tmp_path, unit=np.r_[UNITS[IN_TIME], 1], time=np.r_[TIMES_S[IN_TIME], stray_s])
    with pytest.warns(InputWarning, match=rf"{stray_s:,.3f} s in line 1502 \([\d,]+ s away\)"):
        recording = read(path)
    assert recording.duration_s == pytest.approx(40, abs=0.1)
    assert totals(recording) == [300] * 5


def test_a_stray_time_outside_a_table_is_named_by_its_unit(tmp_path):
    trains = by_unit(TIMES_S)
    trains[1] = np.append(trains[1], 14_400)
    with pytest.warns(InputWarning, match="14,400.000 s in unit 1 "):
        assert totals(read(nwb(tmp_path, trains))) == [300] * 5


def test_a_second_run_an_hour_later_is_kept_and_one_days_later_is_refused(tmp_path):
    assert totals(read(nwb(tmp_path, by_unit(TIMES_S + 3600 * (TRIALS > 8))), rate_hz=20)) == [300] * 5
    with pytest.raises(InputError, match=r"leap by more than a day, .* 150 of 1,500 lie after"):
        read(nwb(tmp_path, by_unit(TIMES_S + 1e6 * (TRIALS > 8))))


def test_times_without_units_count_as_one_unit_and_say_so(tmp_path):
    for path in (table(tmp_path, IN_TIME, time=TIMES_S), saved(tmp_path, spike_times=TIMES_S[IN_TIME])):
        with pytest.warns(InputWarning, match="does not say which unit fired each spike"):
            assert totals(read(path)) == [1500]


def test_the_amplitudes_of_spikes_are_not_taken_for_samples(tmp_path):
    path = table(tmp_path, IN_TIME, time=TIMES_S, amplitude=RNG.normal(50, 5, len(TIMES_S)), source=UNITS)
    with pytest.raises(InputError, match=r"come at random, as spikes do.* --column unit=NAME"):
        read(path)
    assert totals(read(path, columns={"unit": "source"})) == [300] * 5


def test_a_coarse_clock_that_loses_packets_is_not_taken_for_spikes():
    kept = np.repeat(np.random.default_rng(0).random(2000) > 0.05, 12)
    stamps_s = np.floor(np.flatnonzero(kept) / 100 * 64) / 64
    assert rate_and_gaps(stamps_s, "x")[0] == pytest.approx(100, rel=0.06)


def test_spikes_in_a_table_of_events_get_the_options_that_read_them(tmp_path):
    path = table(tmp_path, IN_TIME, onset=TIMES_S, duration=0, trial_type=[f"u{unit:g}" for unit in UNITS])
    with pytest.raises(InputError, match=r"table of events\. .* --column time_s=onset --column unit=NAME"):
        read(path)
    assert totals(read(path, columns={"time_s": "onset", "unit": "trial_type"})) == [300] * 5


def test_spikes_in_an_nwb_series_of_events_are_named_as_the_cause(tmp_path):
    spikes = series("spikes", np.ones(len(TIMES_S)), timestamps=TIMES_S[IN_TIME])
    with pytest.raises(InputError, match=r"It has: spikes\. .*series of events .* units table"):
        read(write_session(tmp_path / "a.nwb", acquisition=[spikes]))


@pytest.mark.parametrize("groups", ["", "cluster_id\tgroup\n"])
def test_a_sorter_folder_with_no_cluster_labelled_gives_every_unit(tmp_path, groups):
    np.save(tmp_path / "spike_times.npy", (30_000 * TIMES_S[IN_TIME]).astype("u8"))
    np.save(tmp_path / "spike_clusters.npy", UNITS[IN_TIME].astype("i4"))
    (tmp_path / "params.py").write_text("sample_rate = 30000.\n")
    (tmp_path / "cluster_group.tsv").write_text(groups)
    assert totals(read(tmp_path)) == [300] * 5


def one_epoch():
    """Tetrode 2 has no unit, and tetrode 3 lacks its second."""
    units = [{"time": train[: 100 + 10 * number], "depth": 3.0} for number, train in enumerate(by_unit(TIMES_S))]
    return cell(cell(*units[:2]), np.empty(0), cell(units[2], np.empty(0), *units[3:]))


def test_cells_of_tetrodes_and_units_are_named_by_their_places(tmp_path):
    recording = read(saved(tmp_path, spikes=cell(cell(one_epoch()))))
    assert recording.channels == ("1.1", "1.2", "3.1", "3.3", "3.4")
    assert totals(recording) == [100, 110, 120, 130, 140]


def test_cells_of_several_epochs_are_refused_with_a_way_out(tmp_path):
    with pytest.raises(InputError, match="save those of one day and epoch") as raised:
        read(saved(tmp_path, spikes=cell(cell(one_epoch(), one_epoch()))))
    assert "--variable" not in str(raised.value)
