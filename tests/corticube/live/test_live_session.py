"""The live logic, on a clock that the tests control."""

import json

import numpy as np
import pytest
from helpers import RATE_HZ, counts_in, member, reaching, toy_signal, write_edf
from hypothesis import given, settings
from hypothesis import strategies as st

from corticube import Decoder, Recording
from corticube.checking import trigger_scores
from corticube.live.session import LiveSession, Stimulation
from corticube.live.timeline import Chunk, Pace, SourceClock
from reference.rules import Mode
from reference.trigger import Trigger, TriggerSettings

SAMPLES, EVENTS = toy_signal(2, seconds=20)
BLOCK_S = 0.05


class Session(LiveSession):
    def __init__(self, decoder, mode, stimulation=None):
        self.now_s = 0.0
        super().__init__(decoder, mode, stimulation, lambda: self.now_s)

    def at(self, now_s, chunk=None):
        self.now_s = now_s
        return list(self.take(chunk))


def play(session, start, stop, chunk=10, bunched=False, pace=1.0, samples=SAMPLES, speed=1.0, shared=-1):
    outputs = []
    for first in range(start, stop, chunk):
        stamps_s = np.arange(first, min(first + chunk, stop)) / RATE_HZ
        part = samples[:, first : first + len(stamps_s)].T
        stated_s = np.full(len(part), stamps_s[shared]) if bunched else stamps_s
        outputs += session.at(stamps_s[-1] * pace / speed, Chunk(part, stated_s, SourceClock(0, Pace(speed))))
    return outputs


@settings(max_examples=12)
@given(st.integers(1, 700), st.booleans())
def test_any_chunks_and_bunched_stamps_give_the_files_decisions(_compiled, chunk, bunched):
    outputs = play(Session(Decoder(_compiled), Mode()), 0, 2000, chunk, bunched)
    assert [each.decision for each in outputs] == Decoder(_compiled).run(Recording(SAMPLES[:, :2000], RATE_HZ))
    assert {each.gap_s for each in outputs} == {0}
    assert {each.health for each in outputs} <= ({"ok"} if chunk <= RATE_HZ else {"ok", "late"})


@pytest.mark.parametrize("shared", [0, -1])
@pytest.mark.parametrize(("before", "after"), [(0, 0), (0, 200), (200, 0), (200, 200)])
def test_a_bunch_of_stamps_is_no_gap_and_hides_none(compiled, shared, before, after):
    session, lost = Session(compiled, Mode()), before + 600 + after
    outputs = play(session, 0, before) + play(session, before, before + 600, 600, bunched=True, shared=shared)
    outputs += play(session, before + 600, lost) + play(session, lost + 400, lost + 600)
    gaps_s = [each.gap_s for each in outputs if each.decision]
    assert gaps_s == pytest.approx([0] * (lost // 10) + [2] + [0] * 19)


def test_followed_rates_outlast_a_gap_as_in_a_file(_projected):
    counts = 2 * counts_in(reaching(2, 20))
    session, outputs = Session(Decoder(_projected), Mode()), []
    for block in [*range(200), *range(240, 400)]:
        outputs += session.at(
            block / 20, Chunk(counts[None, :, block], np.array([block / 20]), SourceClock(0, Pace(1)))
        )
    joined = Recording(np.delete(counts, np.s_[200:240], axis=1), 20, events=[(10, 0, "boundary")])
    after_the_gap = [each.decision.trajectory for each in outputs if each.decision][-20:]
    expected = [each.trajectory for each in Decoder(_projected).run(joined)[-20:]]
    forgetful = [each.trajectory for each in Decoder(_projected).run(Recording(counts[:, 240:], 20))[20:40]]
    early = [each.decision.trajectory for each in outputs if each.decision][220:240]
    assert np.allclose(*([list(row.values()) for row in rows] for rows in (after_the_gap, expected)), atol=0.3)
    assert early != forgetful


def test_markers_teach_what_the_files_events_teach(_compiled):
    session = Session(Decoder(_compiled), Mode(supervised=True))
    for onset_s, _, label in [*EVENTS, (3.3, 0, "unrelated")]:
        session.markers.add(onset_s, label.upper())
    expected = Decoder(_compiled).run(Recording(SAMPLES, RATE_HZ, events=EVENTS), adapt="supervised")
    assert [each.decision for each in play(session, 0, 4000, chunk=7)] == expected


def test_silence_gives_stale_within_three_blocks_and_a_gap_keeps_its_time(compiled):
    session = Session(compiled, Mode())
    play(session, 0, 205)
    silent = [(now_s, each) for now_s in np.arange(1.02, 2.02, 0.0125) for each in session.at(now_s)]
    assert silent[0][0] - 1.02 < 3 * BLOCK_S
    assert len(silent) == 18
    assert {(each.health, each.decision) for _, each in silent} == {("stale", None)}
    resumed = [each for each in play(session, 405, 500) if each.decision]
    assert (resumed[0].gap_s, resumed[0].time_s, resumed[1].gap_s) == (pytest.approx(1), pytest.approx(2.075), 0)


def test_time_never_runs_backwards(compiled):
    session = Session(compiled, Mode())
    outputs = play(session, 0, 200) + [each for now_s in np.arange(1, 3, 0.05) for each in session.at(now_s)]
    outputs += session.at(3, Chunk(SAMPLES.T[200:600], np.arange(200, 600) / RATE_HZ, SourceClock(0, Pace())))
    times_s = [each.time_s for each in outputs]
    assert sum(each.health == "stale" for each in outputs) > 30 and times_s == sorted(times_s)


def test_far_fewer_samples_than_nominal_are_flagged_and_teach_nothing(compiled):
    before, session = (
        member(compiled).network.readouts["state"].updates,
        Session(compiled, Mode(supervised=True)),
    )
    session.markers.add(0, "rest")
    health = [each.health for each in play(session, 0, 1000, pace=3)]
    assert health == sorted(health, key=["ok", "late", "slow"].index) and 75 <= health.count("slow") < 100
    assert member(compiled).network.readouts["state"].updates == before + 100 - health.count("slow")


def test_the_trigger_needs_a_cue_and_its_share_and_fires_once():
    trigger = Trigger(TriggerSettings(window_s=2, recent_blocks=4, share=0.75))

    def fired(start_s, said):
        return [index for index, digit in enumerate(said) if trigger.fires(start_s + 0.1 * (index + 1), digit == "1")]

    assert fired(0, "111111") == []
    trigger.arm(1)
    assert fired(1, "1010101111111") == [7]
    trigger.arm(3)
    assert fired(3, "111") == []
    trigger.distrust()
    assert fired(3.3, "11111") == [3]
    trigger.arm(5)
    assert fired(6.75, "111111") == []


def stimulating(model):
    session, cues_s = Session(Decoder(model), Mode(), Stimulation("move", "cue", TriggerSettings())), []
    for onset_s, _, label in EVENTS:
        if label == "move" and onset_s - 0.3 > 3:  # a source's first seconds fire no trigger
            cues_s.append(onset_s - 0.3)
            session.markers.add(cues_s[-1], "cue")
    return session, np.array(cues_s)


@pytest.mark.parametrize("speed", [1, 30])
def test_live_triggers_are_the_offline_ones(_compiled, speed):
    session, cues_s = stimulating(_compiled)
    live = [each.time_s for each in play(session, 0, 4000, speed=speed) if each.trigger]
    offline = trigger_scores.trigger_times(
        Decoder(_compiled).run(Recording(SAMPLES, RATE_HZ)), cues_s, "move", TriggerSettings()
    )
    assert live == pytest.approx(offline[np.isfinite(offline)])
    assert len(live) >= len(cues_s) - 1 > 2


@pytest.mark.parametrize("fault", ["flat channel", "backlog", "slow"])
def test_no_trigger_on_a_signal_that_cannot_be_trusted(_compiled, fault):
    samples = SAMPLES * (np.arange(8) != 7)[:, None] if fault == "flat channel" else SAMPLES
    outputs = play(
        stimulating(_compiled)[0],
        0,
        4000,
        400 if fault == "backlog" else 10,
        pace=9 if fault == "slow" else 1,
        samples=samples,
    )
    assert any(each.decision.state == "move" for each in outputs)
    assert not any(each.trigger for each in outputs)


def test_a_fast_replay_hides_no_age(_compiled):
    session = stimulating(_compiled)[0]
    chunk = Chunk(SAMPLES.T, np.arange(4000) / RATE_HZ, SourceClock(0, Pace(30)))
    assert {(each.health, each.trigger) for each in session.at(20 / 30 + 0.11, chunk)} == {("late", False)}


def test_scores_of_triggers():
    onsets_s = trigger_scores.onsets_after(np.array([0, 10, 20, 30, 40, 50.0]), np.array([3, 4, 13, 23, 33, 53.0]))
    fired_s, peaks_s = np.array([2.9, 13.4, 21, 34, 42, np.nan]), onsets_s + 0.1
    assert trigger_scores.score_triggers(fired_s, onsets_s, peaks_s) == pytest.approx(
        {
            "trials": 6,
            "true_triggers": 2,
            "false_triggers": 2,
            "misses": 2,
            "detection_rate": 0.4,
            "timing_error_mean_s": 0.05,
            "timing_error_rms_s": np.sqrt(0.065),
        }
    )


def test_the_peak_negativity_is_found_without_delay():
    dip = 500 - np.exp(-(((np.arange(4000) / RATE_HZ - 10.2) / 0.2) ** 2))
    for sign in (1, -1):
        found = trigger_scores.peak_negativities(
            Recording(sign * dip[None], RATE_HZ), ["1"], np.array([10.0, np.nan]), sign < 0
        )
        np.testing.assert_allclose(found, [10.2, np.nan], atol=0.005)


def test_the_triggers_command(compiled, command, tmp_path):
    moves = [onset_s for onset_s, _, label in EVENTS if label == "move"][:-1]
    events = [(time_s + shift_s, None, label) for time_s in moves for shift_s, label in ((-0.3, "cue"), (0.1, "onset"))]
    compiled.save(tmp_path / "model.h5")
    words = [
        tmp_path / "model.h5",
        write_edf(tmp_path / "day.edf", SAMPLES, events),
        "--peak-channels",
        "1,2",
        "--json",
    ]
    scores = json.loads(command("triggers", *words, "--stimulate-on", "move")[1])
    assert scores["true_triggers"] == scores["trials"] == len(moves)
    assert "Did you mean move" in command("triggers", *words, "--stimulate-on", "mvoe")[2]


@pytest.mark.parametrize(("gain", "start_s"), [(1e3, 0), (1e-3, 0), (1e3, 10), (1e-3, 10)])
def test_the_triggers_command_fires_on_no_misscaled_block(compiled, command, tmp_path, gain, start_s):
    compiled.save(tmp_path / "model.h5")
    np.save(tmp_path / "day.npy", SAMPLES * np.where(np.arange(4000) >= start_s * RATE_HZ, gain, 1))
    (tmp_path / "day_events.tsv").write_text("onset\tduration\ttrial_type\n10\t0\tcue\n11\t0\tonset\n")
    for state in compiled.states:
        words = [tmp_path / "model.h5", tmp_path / "day.npy", "--rate", RATE_HZ, "--stimulate-on", state, "--json"]
        _, scores, said = command("triggers", *words, "--window-s", 10)
        assert (json.loads(scores)["true_triggers"], json.loads(scores)["false_triggers"]) == (0, 0)
        assert f"{400 - 20 * start_s} of the 400 blocks" in said
