"""The `live` command from end to end, on a virtual network."""

import csv
import itertools
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import RATE_HZ, counts_in, member, reaching, toy_signal

import corticube
from corticube import Decoder, Recording
from corticube.data.recording import contents_of
from corticube.decoding.decision import as_row
from reference.decisions import Thresholds

SAMPLES, EVENTS = toy_signal(2, seconds=10)
START_S = 2.0
LEARNING = ("--markers", "labels", "--adapt", "supervised")


def offer(network, samples=SAMPLES, events=EVENTS, rate_hz=RATE_HZ, lag_s=0.0, markers=(), stamp_error_s=0, **source):
    amplifier, chunk = network.add("amplifier", len(samples), rate_hz, **source), round(rate_hz / 20)
    labels, start_s = network.add("labels", **dict(markers)), network.now_s + START_S
    for first in range(0, samples.shape[1], chunk):
        taken_s = start_s + np.arange(first, first + chunk) / rate_hz
        amplifier.send(samples[:, first : first + chunk].T, taken_s + stamp_error_s, taken_s[-1], taken_s[-1] + lag_s)
    for onset_s, _, label in events:
        labels.send([[label]], [start_s + onset_s + stamp_error_s], start_s + onset_s - 0.1)
    network.end_s = taken_s[-1] + lag_s + 0.01


@pytest.fixture
def live(command, _compiled, tmp_path, monkeypatch):
    """Gives the rows that have a decision, and all that was said."""
    monkeypatch.chdir(tmp_path)

    def run(*words, model=_compiled):
        Decoder(model).save("model.h5")
        (tmp_path / "live.csv").unlink(missing_ok=True)
        status, _, said = command("live", "model.h5", "--stream", "amplifier", "--out", "live.csv", *words)
        assert status == 0, said
        return [row for row in csv.DictReader((tmp_path / "live.csv").read_text().splitlines()) if row["flagged"]], said

    return run


def assert_decided(rows, decisions):
    expected = [{key: "" if value is None else str(value) for key, value in as_row(each).items()} for each in decisions]
    assert [{key: row[key] for key in expected[0]} for row in rows] == expected


def updates(path):
    return member(corticube.load(path)).network.readouts["state"].updates


@pytest.mark.parametrize(("signal_s", "markers_s"), [(3600, 3600), (-3600, 0), (0, 3600)])
def test_clocks_an_hour_off_give_no_gap_and_lose_no_label(network, live, compiled, signal_s, markers_s):
    offer(network, ahead_s=signal_s, markers={"ahead_s": markers_s})
    rows, said = live(*LEARNING)
    assert_decided(rows, compiled.run(Recording(SAMPLES, RATE_HZ, events=EVENTS), adapt="supervised"))
    assert {(row["health"], float(row["gap_s"]), float(row["latency_ms"])) for row in rows} == {("ok", 0, 0)}
    assert "0 blocks were flagged, and the readouts were updated in 200." in said
    assert "Warning" not in said


def test_a_clock_that_never_answers_is_an_error(network, command, compiled, tmp_path):
    offer(network, first_offset_s=np.inf)
    compiled.save(tmp_path / "model.h5")
    status, _, said = command("live", tmp_path / "model.h5", "--wait-s", 1)
    assert (status, "amplifier does not tell the time of its clock" in said) == (2, True)


CUED = sorted([*EVENTS, *[(onset_s - 0.3, 0, "cue") for onset_s, _, label in EVENTS if label == "move"]])


@pytest.mark.parametrize(
    ("fault", "words", "health", "warning"),
    [
        ({"lag_s": 0.09}, [], "ok", None),
        ({"lag_s": 0.11}, [], "late", "110 ms after its last sample. Beyond 100 ms"),
        ({"lag_s": 4.9}, [], "late", "raise --max-age-ms"),
        ({"lag_s": 0.3}, ["--max-age-ms", 350], "ok", None),
        ({"lag_s": 1, "stamp_error_s": 1e6}, [], "late", "timestamps lie in the future"),
    ],
)
def test_age_stops_the_trigger_and_changes_no_decision(network, live, compiled, fault, words, health, warning):
    offer(network, events=CUED, **fault)
    rows, said = live(*LEARNING, "--stimulate-on", "move", *words)
    assert_decided(rows, compiled.run(Recording(SAMPLES, RATE_HZ, events=EVENTS), adapt="supervised"))
    assert {row["health"] for row in rows} == {health}
    assert (["trigger"] in network.published) == (health == "ok")
    assert said.count("Warning") == bool(warning) and (warning or "") in said
    if "stamp_error_s" not in fault:
        assert float(rows[0]["latency_ms"]) == pytest.approx(1000 * fault["lag_s"])


@pytest.mark.parametrize(("lag_s", "health"), [(0.9, 0), (1.1, 4)])
def test_without_a_trigger_a_block_is_late_after_a_second(network, live, lag_s, health):
    offer(network, lag_s=lag_s)
    live("--blocks", 5)
    assert network.published[-1][1] == health


def test_it_takes_the_flag_that_a_boards_error_names(network, live, monkeypatch):
    monkeypatch.setenv("LOIHI_GEN", "N9")
    offer(network)
    live("--loihi-gen", "N3C1", "--blocks", 1)
    assert os.environ["LOIHI_GEN"] == "N3C1"


def test_no_earlier_checkpoint_is_lost(network, live, tmp_path):
    days = []
    for blocks in (30, 20, 10):
        network.sources.clear()
        offer(network)
        said = live(*LEARNING, "--checkpoint", "adapted.h5", "--blocks", blocks)[1]
        assert (f"is kept as adapted.{len(days)}.h5" in said) == bool(days)
        days.append((tmp_path / "adapted.h5").read_bytes())
    assert [(tmp_path / f"adapted.{day}.h5").read_bytes() for day in (1, 2)] == days[:2]
    assert [updates(f"adapted{day}.h5") - updates("model.h5") for day in (".1", ".2", "")] == [30, 20, 10]


def test_failed_starts_keep_one_copy_of_the_checkpoint(network, command, compiled, tmp_path):
    for name in ("model.h5", "adapted.h5"):
        compiled.save(tmp_path / name)
    for _ in range(2):
        assert command("live", tmp_path / "model.h5", "--checkpoint", tmp_path / "adapted.h5", "--wait-s", 0)[0] == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["adapted.1.h5", "adapted.h5", "model.h5"]


@pytest.mark.parametrize(("unit", "per_volt"), [("0", 1), ("-3", 1e3), ("-6", 1e6), ("microvolts", 1e6), ("count", 1)])
def test_units_as_words_and_as_powers_of_ten(network, live, compiled, unit, per_volt):
    offer(network, SAMPLES * per_volt, unit=unit)
    rows, said = live("--blocks", 40)
    expected = [each.scores["move"] for each in compiled.run(Recording(SAMPLES[:, :400], RATE_HZ))]
    assert [float(row["score_move"]) for row in rows] == pytest.approx(expected, abs=1e-6)
    assert "Warning" not in said


def always_armed(seconds):
    return [(time_s, 0, "cue") for time_s in np.arange(0, seconds, 0.5)]


@pytest.mark.parametrize("state", ["rest", "move"])
@pytest.mark.parametrize("gain", [2e6, 1e3, 1e-3])
def test_a_signal_in_another_unit_is_never_ok_and_never_triggers(network, live, compiled, gain, state):
    offer(network, gain * SAMPLES[:, :1000], always_armed(5))
    rows, said = live("--markers", "labels", "--stimulate-on", state, "--recent", 1)
    assert {(row["health"], row["trigger"]) for row in rows} == {("misscaled", "0")}
    assert network.published[-1][1] == 5 and said.count("--unit uV") == 1
    with pytest.warns(corticube.InputWarning, match="--unit"):
        assert_decided(rows, compiled.run(Recording(gain * SAMPLES[:, :1000], RATE_HZ)))


@pytest.mark.parametrize("gain", [1e3, 1e-3, 100])
def test_a_change_of_gain_is_seen_at_once_teaches_nothing_and_is_recovered_from(network, live, gain):
    samples = SAMPLES.copy()
    samples[:, 800:1300] *= gain
    offer(network, samples, sorted(EVENTS + always_armed(10)))
    rows, said = live(*LEARNING, "--stimulate-on", "rest", "--recent", 1)
    health = [row["health"] for row in rows]
    assert set(health[:80]) == set(health[165:]) == {"ok"} and set(health[80:130]) == {"misscaled"}
    assert {row["health"] for row in rows if row["trigger"] == "1"} == {"ok"}
    assert any(row["trigger"] == "1" for row in rows[130:])
    assert f"updated in {health.count('ok')}." in said and said.count("--unit uV") == 1


@pytest.mark.parametrize("gain", [0.2, 5])
def test_another_days_amplitudes_are_ok(network, live, gain):
    offer(network, gain * SAMPLES)
    assert {row["health"] for row in live()[0]} == {"ok"}


def test_a_new_source_has_amplitudes_of_its_own(network, live):
    for day, unit in enumerate(["volts", "uV", "volts"]):
        network.now_s = 8.0 * day
        offer(network, SAMPLES[:, :1000], [], unit=unit, born_s=8 * day, dies_s=8 * day + 7.1)
    network.now_s = 0.0
    rows, said = live()
    health = [row["health"] for row in rows]
    assert set(health[:100]) == set(health[270:]) == {"ok"} and set(health[100:200]) == {"misscaled"}
    assert "times smaller" in said


def test_a_marker_in_latin_1_names_its_state(network, live, _compiled):
    offer(network)
    network.sources[1].queue.clear()
    network.sources[1].send([["détente".encode("latin-1")]], [START_S], START_S)
    model = replace(_compiled, states={"rest": ("détente",), "move": ("move",)})
    assert "updated in 20." in live(*LEARNING, "--blocks", 20, model=model)[1]


def test_after_a_loss_the_signal_is_late_for_a_while_and_the_warning_says_why(network, live):
    offer(network)
    for _ in range(100):
        del network.sources[0].queue[800]
    rows, said = live("--markers", "labels", "--stimulate-on", "move")
    health = [row["health"] for row in rows]
    assert set(health[:80]) == set(health[150:]) == {"ok"} and set(health[80:140]) == {"late"}
    assert "may be older than its timestamps say" in said and "--max-age-ms" not in said


def test_a_dead_channel_is_warned_of_and_can_be_held(network, live, compiled):
    samples = SAMPLES * (np.arange(8) != 7)[:, None]
    offer(network, samples)
    said = live(*LEARNING)[1]
    assert said.index("No readout is learning: 8 has been flat") < said.index("so far")
    assert "0 of the 200 blocks of this session led to an update" in said
    assert "200 blocks were flagged, and the readouts were updated in 0." in said

    network.sources.clear()
    offer(network, samples)
    rows, said = live(*LEARNING, "--hold-dead-channels")
    expected = compiled.run(Recording(samples, RATE_HZ, events=EVENTS), adapt="supervised", hold_dead_channels=True)
    assert_decided(rows, expected)
    assert f"updated in {sum(not each.flagged for each in expected)}." in said and not expected[-1].flagged


def test_learning_that_stops_is_warned_of_during_the_session(network, live):
    offer(network, toy_signal(2, seconds=34)[0], [(0, 0, "rest"), (2, 0, "n/a"), (3, 0, "mvoe")])
    said = live(*LEARNING)[1]
    assert said.count("Warning") == 1
    assert "At 32 s: adaptation was asked for, and nothing has been learned for 30 s. No marker named" in said


def test_saturations_are_warned_of_and_counted_across_a_gap(network, live, monkeypatch):
    from compile.kernels import FixedEngine

    monkeypatch.setattr(FixedEngine, "saturations", lambda _: {"actor": 7, "cube": 0})
    offer(network)
    for _ in range(100):
        del network.sources[0].queue[500]
    rows, said = live()
    assert [float(row["gap_s"]) for row in rows if float(row["gap_s"])] == [0.5]
    assert "Warning: 7 values saturated in actor" in said and "Values that saturated: 14 in actor." in said


def test_the_models_thresholds_act(network, live, _whole):
    seen = []
    for thresholds in (Thresholds(0, None), Thresholds(0.8, None), Thresholds(0, -0.5)):
        model = replace(_whole, thresholds=thresholds)
        network.sources.clear()
        offer(network)
        rows = live("--feedback", model=model)[0]
        assert_decided(rows, Decoder(model).run(Recording(SAMPLES, RATE_HZ), feedback=True))
        seen.append(tuple(row["state"] for row in rows))
    assert len(set(seen)) == 3


@pytest.mark.parametrize("unit", ["count", "0", "-6", "spikes"])
def test_a_model_of_counts_takes_them_as_they_are_and_a_silent_unit_is_sound(network, live, _projected, unit):
    recording = reaching(seed=2, seconds=3)
    offer(network, contents_of(recording).read(range(24), 0, 60), [], rate_hz=20, unit=unit)
    rows, said = live(model=_projected)
    assert_decided(rows, Decoder(_projected).run(recording))
    assert {row["health"] for row in rows} == {"ok"} and "Warning" not in said


@pytest.mark.parametrize("rate_hz", [100, 50, 1000 / 7])
def test_counts_in_other_bins_give_the_decisions_of_a_file(network, live, _projected, tmp_path, rate_hz):
    counts = np.random.default_rng(0).poisson(20 / rate_hz, (24, 420))
    np.save(tmp_path / "a.npy", counts)
    offer(network, counts, [], rate_hz=rate_hz, unit="count")
    rows, said = live(model=_projected)
    assert_decided(rows, Decoder(_projected).run(corticube.read(tmp_path / "a.npy", rate_hz=rate_hz, resample_hz=20)))
    assert "Warning" not in said


def test_a_stream_of_spikes_gives_the_decisions_of_its_counts_and_goes_stale_when_they_end(network, live, _projected):
    counts, sorter = counts_in(reaching(seed=2, seconds=3)).astype(int), network.add("amplifier", spikes=True)
    for number, in_bin in enumerate(counts.T):
        units, start_s = [*np.repeat(np.arange(1, 25), in_bin), 99], START_S + number / 20
        sorter.send(np.c_[units], np.linspace(start_s, start_s + 0.049, len(units)), start_s + 0.049)
    network.end_s = START_S + 4
    rows, said = live(model=_projected)
    assert_decided(rows, Decoder(_projected).run(Recording(counts[:, :-1], 20)))
    assert {row["health"] for row in rows} == {"ok"}
    assert said.count("units that the model lacks, which are left out: 99") == 1
    assert "stale" in Path("live.csv").read_text().splitlines()[-1]


def test_a_failing_array_shows_in_the_health_and_its_drift_on_the_terminal(network, live, _projected):
    counts = counts_in(reaching(seed=2, seconds=12))
    counts[1] *= 4
    counts[:, 120:140], counts[:, 150:155], counts[:, 160:220] = 0, 40, 20 * counts[:, 160:220]
    offer(network, counts, [], rate_hz=20, unit="count")
    rows, said = live(model=_projected)
    runs = [(health, len(list(run))) for health, run in itertools.groupby(row["health"] for row in rows)]
    assert runs == [
        ("ok", 120),
        ("flagged", 20),
        ("ok", 10),
        ("flagged", 5),
        ("ok", 5),
        ("flagged", 39),
        ("misscaled", 21),
        ("ok", 20),
    ]
    assert all(
        words in " ".join(said.split()) for words in ("20 times larger", "--unit Hz", "spreads from the training's")
    )


def test_rates_in_hertz_are_taken_as_counts_on_request(network, live, _projected):
    recording = reaching(seed=2, seconds=3)
    offer(network, 20 * counts_in(recording), [], rate_hz=20, unit="count")
    assert_decided(live("--unit", "Hz", model=_projected)[0], Decoder(_projected).run(recording))
