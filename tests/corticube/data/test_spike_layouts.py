"""The same spikes and kinematics in every layout, and what is peculiar to each."""

import json
import re
import sys
import warnings

import h5py
import numpy as np
import pynwb
import pytest
import scipy.io
from format_writers import cell, write_mat_73, write_neuroexplorer, write_nev, write_plexon
from helpers import TESTS, track, values
from hypothesis import given
from hypothesis import strategies as st
from nwb_files import series, write_session

import corticube
from corticube import InputError, InputWarning, Recording, read
from corticube.data.reading.spikes import rebinned
from corticube.data.recording import contents_of
from corticube.data.targets import define_trajectory

SECONDS, CLOCK_HZ = 12, 30_000
TIMES_S = np.arange(100 * SECONDS) / 100
# Whole numbers, which every format can hold. Steady within a block, as a joined bin takes the value at its middle.
VELOCITY = np.repeat(np.rint(100 * np.sin(TIMES_S[::5, None] * [2.1, 1.3] + 1)), 5, axis=0)
_RATES_HZ = 30 * np.exp(VELOCITY @ [[1, -1, 0, 0, 1, -1], [0, 0, 1, -1, 1, 1]] / 150)
_FIRES = np.random.default_rng(0).random((1000 * SECONDS, 6)) < np.repeat(_RATES_HZ, 10, axis=0) / 1000
_FIRES[-1] = True
TICKS = [30 * np.flatnonzero(each) + 3 * unit for unit, each in enumerate(_FIRES.T)]  # the first unit's lie on edges
TRAINS_S = [each / CLOCK_HZ for each in TICKS]
SPIKES = sorted((int(tick), unit // 2 + 1, unit % 2 + 1) for unit, each in enumerate(TICKS) for tick in each)
ALL_TICKS, ELECTRODES, SORTED_AS = np.transpose(SPIKES)
UNITS = 2 * (ELECTRODES - 1) + SORTED_AS - 1
COUNTS, FINE_COUNTS = (_FIRES.reshape(-1, width, 6).sum(axis=1) for width in (50, 10))
AT_BLOCK_ENDS = VELOCITY[4::5]
ANALOG = {"vel_x": VELOCITY[:, 0], "vel_y": VELOCITY[:, 1]}


def table(path, titles, *columns):
    np.savetxt(path, np.column_stack(columns), "%.12g", ",", header=titles, comments="")
    return path


def with_labels(path):
    return path, {"labels": table(path.with_name("kin.csv"), "time_s,vel_x,vel_y", TIMES_S + 0.01, VELOCITY)}


def saved(folder, **variables):
    scipy.io.savemat(folder / "a.mat", variables)
    return folder / "a.mat"


def nwb_units(folder):
    units = [{"spike_times": each} for each in TRAINS_S]
    return write_session(folder / "a.nwb", units, behavior=[series("vel", VELOCITY, rate=100.0)]), {}


def nwb_units_in_a_module(folder):
    units = pynwb.misc.Units(name="sorted")
    for each in TRAINS_S:
        units.add_unit(spike_times=each)
    parts = [series(name, each, timestamps=TIMES_S) for name, each in ANALOG.items()]
    return write_session(
        folder / "a.nwb", ecephys=[units], task=[pynwb.behavior.BehavioralTimeSeries(parts, "vel")]
    ), {}


def nwb_counts(folder):
    counts, kinematics = series("binned_spikes", FINE_COUNTS, rate=100.0), series("vel", VELOCITY.T, rate=100.0)
    return write_session(folder / "a.nwb", acquisition=[kinematics], analysis=[counts]), {}


def mat_cell(folder):
    return saved(folder, spike_times=cell(*TRAINS_S), t=TIMES_S, vel=VELOCITY), {}


def mat_cell_in_milliseconds(folder):
    return saved(folder, spikes=cell(*(each / 30 for each in TICKS)), vel=VELOCITY, vel_fs=100), {"unit": "ms"}


def mat_struct_of_units(folder):
    units = np.array([(each,) for each in TRAINS_S], [("ts", object)])
    return saved(folder, units=units, kin={"time": TIMES_S, "vel": VELOCITY}), {}


def neurobench(folder):
    grid = cell(*(each for pair in zip(TRAINS_S[::2], TRAINS_S[1::2], strict=True) for each in (*pair, []))).reshape(
        3, 3
    )
    names = cell("M1 001", "M1 002", "M1 003")
    write_mat_73(folder / "a.mat", {"spikes": grid, "chan_names": names, "t": TIMES_S, "vel": VELOCITY})
    return folder / "a.mat", {}


def mat_counts(folder):
    return saved(folder, xds={"spike_counts": FINE_COUNTS, "bin_width": 0.01, "vel": VELOCITY}), {
        "variable": "spike_counts"
    }


def mat_counts_and_faster_kinematics(folder):
    return saved(folder, spikes=COUNTS, fs=20, vel=VELOCITY, vel_time=TIMES_S), {"variable": "spikes"}


def npz_rows(folder):
    np.savez(folder / "a.npz", spike_times=ALL_TICKS, spike_clusters=UNITS, fs=CLOCK_HZ, vel=VELOCITY, vel_t=TIMES_S)
    return folder / "a.npz", {}


def npy_rows(folder):
    np.save(folder / "spikes.npy", np.c_[UNITS, ALL_TICKS / CLOCK_HZ])
    return with_labels(folder / "spikes.npy")


def npz_padded(folder):
    padded = [np.pad(each, (0, 1000 - len(each)), constant_values=np.nan) for each in TRAINS_S]
    np.savez(folder / "a.npz", spike_times=padded, vel=VELOCITY, time=TIMES_S)
    return folder / "a.npz", {}


def hdf5_group(folder):
    with h5py.File(folder / "a.h5", "w") as file:
        file.update({f"units/unit{n}": each for n, each in enumerate(TRAINS_S)} | {"vel": VELOCITY, "time": TIMES_S})
    return folder / "a.h5", {}


def csv_rows(folder):
    return with_labels(table(folder / "a.csv", "unit_id,spike_time", UNITS, ALL_TICKS / CLOCK_HZ))


def csv_rows_by_electrode(folder):
    return with_labels(table(folder / "a.csv", "Channel,Unit,Timestamp (ms)", ELECTRODES, SORTED_AS, ALL_TICKS / 30))


def csv_counts(folder):
    titles = "time_s," + "".join(f"unit{n}," for n in range(6)) + "vel_x,vel_y"
    return table(folder / "a.csv", titles, TIMES_S, FINE_COUNTS, VELOCITY), {"rate_hz": 100}


def kilosort(folder):
    np.save(folder / "spike_times.npy", ALL_TICKS[:, None].astype("u8"))
    np.save(folder / "spike_clusters.npy", UNITS.astype("i4"))
    (folder / "params.py").write_text("raise SystemExit\ndtype = 'int16'\nsample_rate = 30000.\n")
    return folder, with_labels(folder / "params.py")[1]


def blackrock(folder):
    return with_labels(write_nev(folder / "a.nev", SPIKES))


def plexon(folder):
    return write_plexon(folder / "a.plx", SPIKES, ANALOG, 100), {}


def neuroexplorer(folder):
    units = {f"sig00{unit}a": each for unit, each in enumerate(TICKS)}
    return write_neuroexplorer(folder / "a.nex", units | {"sig000a_wf": TICKS[0]}, ANALOG, 100), {}


LAYOUTS = [
    *(nwb_units, nwb_units_in_a_module, nwb_counts),
    *(
        mat_cell,
        mat_cell_in_milliseconds,
        mat_struct_of_units,
        neurobench,
        mat_counts,
        mat_counts_and_faster_kinematics,
    ),
    *(npz_rows, npy_rows, npz_padded, hdf5_group, csv_rows, csv_rows_by_electrode, csv_counts),
    *(kilosort, blackrock, plexon, neuroexplorer),
]


def decisions_after_training(recording, trajectory):
    settings = {"training.method": "random", "reservoir.size": 16}
    decoder = corticube.fit(recording, preset="spikes", trajectory=trajectory, settings=settings)
    return np.array([[each.time_s, *each.trajectory.values()] for each in decoder.run(recording)])


@pytest.fixture(scope="module")
def expected():
    decided = decisions_after_training(
        Recording(COUNTS.T, 20, tracks={"x": AT_BLOCK_ENDS[:, 0], "y": AT_BLOCK_ENDS[:, 1]}), ["x", "y"]
    )
    assert np.corrcoef(decided[:, 1], AT_BLOCK_ENDS[:, 0])[0, 1] > 0.8
    return decided


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_counts_and_decisions(tmp_path, expected, layout):
    path, options = layout(tmp_path)
    recording = read(path, resample_hz=20, **options)
    names = define_trajectory(["vel_x", "vel_y"], recording)
    assert np.array_equal(values(recording), COUNTS.T)
    assert np.array_equal([track(recording, name) for name in names], AT_BLOCK_ENDS.T)
    assert np.array_equal(decisions_after_training(recording, names), expected)


@pytest.mark.parametrize(
    ("layout", "names"),
    [
        (neurobench, "M1 001.1,M1 001.2,M1 002.1"),
        (blackrock, "1.1,1.2,2.1"),
        (plexon, "1.1,1.2,2.1"),
        (csv_rows_by_electrode, "1.1,1.2,2.1"),
        (kilosort, "0,1,2"),
    ],
)
def test_a_unit_keeps_its_name_from_day_to_day(tmp_path, layout, names):
    assert ",".join(read(layout(tmp_path)[0]).channels[:3]) == names


def test_the_manuals_command_for_each_well_known_layout(tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    units, velocity = [{"spike_times": each} for each in TRAINS_S], VELOCITY / 7
    write_mat_73(
        tmp_path / "indy.mat", {"spikes": cell(*TRAINS_S).reshape(3, 2), "t": TIMES_S + 0.004, "cursor_pos": velocity}
    )
    write_session("mc_maze.nwb", units, behavior=[series("hand_vel", velocity, timestamps=TIMES_S)])
    fingers = pynwb.behavior.BehavioralTimeSeries([series(*each, rate=100.0) for each in ANALOG.items()], "finger_vel")
    write_session("falcon_m2.nwb", units, [fingers, series("eval_mask", TIMES_S > 1, rate=100.0)])
    scipy.io.savemat("binned.mat", {"binnedData": {"spikeratedata": 20 * COUNTS, "cursorposbin": velocity[::5]}})
    scipy.io.savemat(
        "xds.mat",
        {"xds": {"spike_counts": FINE_COUNTS, "spikes": cell(*TRAINS_S), "bin_width": 0.01, "curs_v": velocity}},
    )
    trials = zip(np.split(FINE_COUNTS, 4), np.split(velocity, 4), [0.01] * 4, strict=True)
    fields = [(name, object) for name in ("M1_spikes", "vel", "bin_size")]
    scipy.io.savemat("trial_data.mat", {"trial_data": np.array(list(trials), fields)})
    (tmp_path / "kilosort_output").mkdir()
    kilosort(tmp_path / "kilosort_output")[1]["labels"].rename("hand.csv")
    lines = re.findall(r"(?m)^corticube (train .*)--preset rsnn (.*)", (TESTS.parent / "docs/formats.md").read_text())
    assert len(lines) == 7
    for line in map("--preset spikes --set training.method=random --set reservoir.size=16 ".join, lines):
        status, _, said = command(*line.split())
        assert (status, said) == (0, ""), line
        reading = line.partition("--preset")[0].split()[1:]
        assert (
            min(json.loads(command("evaluate", "model.h5", *reading, "--json")[1])["trajectory"]["r2"].values()) > 0.6
        )


def test_kilosort_needs_its_clock_and_leaves_out_noise(tmp_path):
    kilosort(tmp_path)
    (tmp_path / "params.py").unlink()
    with pytest.raises(InputError, match=r"Kilosort.*--rate 30000"):
        read(tmp_path / "spike_times.npy", rate_hz=20)
    (tmp_path / "cluster_group.tsv").write_text("cluster_id\tgroup\n0\tgood\n1\tnoise\n2\tmua\n")
    with pytest.warns(InputWarning, match=r"1 unit\(s\) as noise, which are left out: 1\."):
        recording = read(tmp_path / "spike_times.npy", rate_hz=CLOCK_HZ)
    assert np.array_equal(values(recording), np.delete(_FIRES.T, 1, axis=0))
    assert read(tmp_path, rate_hz=CLOCK_HZ, channels=["1"]).channels == ("1",)


def test_times_that_are_hardly_seconds_are_not_guessed(tmp_path):
    with pytest.raises(InputError, match=r"do not look like seconds.*--unit ms"):
        read(saved(tmp_path, spikes=cell(*(each / 30 for each in TICKS))))
    path = saved(tmp_path, spikes=cell(*(each / 30 for each in TICKS)), t=TIMES_S, vel=VELOCITY)
    with pytest.warns(InputWarning, match=r"to 11,999.5 s, and its behaviour from 0 to 12 s.*milliseconds"):
        assert np.array_equal(values(read(path, rate_hz=20)), COUNTS.T)


def test_the_times_of_bins_are_no_spike_times(tmp_path):
    path = saved(tmp_path, spikes={"time": TIMES_S, "binned": FINE_COUNTS})
    with pytest.raises(InputError, match=r"--rate\. If its times are in seconds, it is about 100\."):
        read(path)
    assert np.array_equal(values(read(path, rate_hz=100)), FINE_COUNTS.T)


def test_spike_times_are_known_by_their_values_whatever_they_are_called(tmp_path):
    times_s, ragged = ALL_TICKS / CLOCK_HZ, np.cumsum([len(each) for each in TICKS])
    for variables in (
        {"data": cell(*TRAINS_S), "vel": VELOCITY},
        {"data": np.c_[ELECTRODES, SORTED_AS, times_s]},
        {"sp": {"st": times_s, "clu": UNITS}},
        {"spike_times": times_s, "labels": UNITS},
        {"spike_times": np.concatenate(TRAINS_S), "spike_times_index": ragged},
        {"spikes": cell(*(each[::-1] for each in TRAINS_S))},
        {f"sig00{n}a": each for n, each in enumerate(TRAINS_S)},
    ):
        assert np.array_equal(values(read(saved(tmp_path, **variables), rate_hz=20)), COUNTS.T), list(variables)
    columns = [np.pad(each, (0, 1000 - len(each)), constant_values=np.nan) for each in TRAINS_S]
    for path in (
        table(tmp_path / "a.csv", "when,who", times_s, UNITS),
        table(tmp_path / "b.csv", "a,b,c,d,e,f", *columns),
    ):
        with pytest.warns(InputWarning, match="By its values, .* holds the spike times of 6 units"):
            assert np.array_equal(values(read(path, rate_hz=20)), COUNTS.T)


def test_samples_are_not_taken_for_spike_times(tmp_path):
    jittered_s, levels = np.cumsum(np.random.default_rng(0).uniform(0.005, 0.015, 1200)), np.rint(20 * np.sin(TIMES_S))
    for titles, *columns in (("time,channel", TIMES_S, FINE_COUNTS[:, 0]), ("time,adc", jittered_s, levels)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            assert np.array_equal(values(read(table(tmp_path / "a.csv", titles, *columns)))[0], columns[1])
    rates_hz = _RATES_HZ[:, 0] + TIMES_S
    assert read(saved(tmp_path, spikes=cell(rates_hz, rates_hz + 1)), rate_hz=100).sample_count == 2400


def test_a_signal_beside_spike_times_is_still_read_and_they_are_offered(tmp_path):
    with pytest.warns(InputWarning, match="lfp is read .* --variable spike_times"):
        assert np.array_equal(
            values(read(saved(tmp_path, lfp=_RATES_HZ, fs=100, spike_times=cell(*TRAINS_S)))), _RATES_HZ.T
        )


def test_a_cell_for_each_trial_of_each_unit_gets_a_warning(tmp_path):
    cells = cell(*(each[each // 1 == trial] - trial for trial in range(SECONDS) for each in TRAINS_S))
    with pytest.warns(InputWarning, match="read as 72 units, .* one trial of a unit"):
        read(saved(tmp_path, spikes=cells.reshape(SECONDS, 6)))


def test_a_table_with_other_titles_is_read_once_they_are_named(tmp_path):
    path = table(tmp_path / "a.csv", "when,who", ALL_TICKS / CLOCK_HZ, UNITS)
    assert np.array_equal(values(read(path, rate_hz=20, columns={"time_s": "when", "unit": "who"})), COUNTS.T)
    path.write_text("time,unit\n0.1,1\n0.25,1\n0.9,1\n1.0,\n1.7,1\n")
    with pytest.raises(InputError, match="line 5"):
        read(path)


def test_a_nev_file_has_noise_events_and_a_clock_that_may_restart(tmp_path):
    path = write_nev(tmp_path / "a.nev", [*SPIKES, (SPIKES[-1][0], 3, 255)], [(30_000, 7), (90_000, 9)])
    with pytest.warns(InputWarning, match=r"noise, which are left out: 3\.255"):
        assert read(path, trigger="digital_input_port").events == [(1, 0, "7"), (3, 0, "9")]
    twice = read(write_nev(tmp_path / "b.nev", SPIKES * 2), rate_hz=20)
    assert np.array_equal(np.delete(values(twice), len(COUNTS), axis=1), np.c_[COUNTS.T, COUNTS[1:].T])
    assert [each[:2] for each in contents_of(twice).interruptions.gaps] == [(SECONDS, 0)]


@pytest.mark.parametrize("ending", ["plx", "nex"])
def test_an_analog_channel_that_starts_late_and_pauses_keeps_its_place(tmp_path, ending):
    numbers, gap = np.arange(1, 801), np.full(100, np.nan)
    write, spikes = (write_plexon, SPIKES) if ending == "plx" else (write_neuroexplorer, {"sig001a": TICKS[0]})
    path = write(tmp_path / f"a.{ending}", spikes, {"FP01": numbers}, 100, starts_s=(1, 7))
    placed = np.r_[gap, numbers[:400], gap, gap, numbers[400:], gap]
    beside = track(read(path, rate_hz=10), "FP01")
    assert np.array_equal(beside, placed[9::10], equal_nan=True)
    stream = "FPl-Low Pass Filtered" if ending == "plx" else "FP01"
    alone = read(path, variable=stream, channels=["FP01"], unit="uV", start_s=1.1)
    assert np.allclose(values(alone)[0] * 1e6, placed[210:-100], equal_nan=True)


def test_without_neo_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "neo.rawio", None)
    with pytest.raises(corticube.CorticubeError, match=r"Blackrock.*neo"):
        read(blackrock(tmp_path)[0])


@pytest.mark.parametrize("version", [5, 7.3])
def test_every_trial_of_a_grid_is_read_with_its_units_on_the_axis_that_the_kinematics_lack(tmp_path, version):
    """Six units and four bins: the longer axis is not time."""
    counts, velocity = COUNTS.reshape(-1, 4, 6), AT_BLOCK_ENDS.reshape(-1, 4, 2) / 7
    if version == 5:
        path = saved(
            tmp_path,
            trial=np.array(list(zip(counts, velocity, strict=True)), [("spikes", object), ("vel", object)]).reshape(
                20, 3, order="F"
            ),
        )
    else:
        fields = {name: cell(*each).reshape(20, 3, order="F") for name, each in (("spikes", counts), ("vel", velocity))}
        write_mat_73(path := tmp_path / "a.mat", {"trial": fields})
    recording = read(path, variable="spikes", rate_hz=20)
    assert np.array_equal(values(recording).T.reshape(counts.shape)[:, 1:], counts[:, 1:])  # a break takes a bin
    assert np.array_equal(track(recording, "trial.vel_y"), AT_BLOCK_ENDS[:, 1] / 7)
    assert len(contents_of(recording).interruptions.gaps) == 59


@given(st.integers(1, 12), st.integers(1, 12), st.integers(0, 20))
def test_rebinning_is_splitting_evenly_and_joining(old_ms, new_ms, start):
    counts = FINE_COUNTS[:300].T
    read_new, count = rebinned(lambda rows, first, last: counts[rows, first:last], 300, new_ms / old_ms)
    by_ms = np.repeat(counts / old_ms, old_ms, axis=1)
    assert count == 300 * old_ms // new_ms
    assert np.allclose(
        read_new([0, 1], start, count), by_ms[:2, : count * new_ms].reshape(2, count, new_ms).sum(axis=2)[:, start:]
    )


def test_wider_bins_than_the_models_draw_on_the_future_and_say_so(tmp_path):
    with pytest.warns(InputWarning, match="bins of 50 ms, which are split into 20 ms"):
        assert values(read(saved(tmp_path, spikes=COUNTS, fs=20), resample_hz=50)).sum() == pytest.approx(COUNTS.sum())


def test_nwb_units_win_over_waveforms_and_noise_is_left_out(tmp_path):
    def waveforms(file):
        group = file.create_electrode_group("array", "", "M1", file.create_device("device"))
        file.add_electrode(group=group, location="M1")
        electrodes = file.create_electrode_table_region([0], "")
        held = {"data": np.ones((len(TICKS[0]), 1, 8)), "timestamps": TRAINS_S[0], "electrodes": electrodes}
        return [pynwb.ecephys.SpikeEventSeries(name="snippets", **held)]

    units = [{"spike_times": each, "quality": "noise" if n > 3 else "good"} for n, each in enumerate(TRAINS_S)]
    path = write_session(tmp_path / "a.nwb", units, ecephys=waveforms)
    with pytest.warns(InputWarning, match=r"2 unit\(s\) as noise, which are left out: 4, 5"):
        assert np.array_equal(values(read(path, rate_hz=20)), COUNTS.T[:4])
    with pytest.raises(InputError, match=r"holds spikes' waveforms\. Choose from: units"):
        read(path, variable="snippets")
