"""A live session through random stalls, bursts, lag, loss, clock offsets and restarts, on a virtual clock.

Each sample carries the time at which it was truly taken, and a decoder that always says `move` reads it back. So
nothing that the session makes of the stamps is taken on trust, and the trigger fires whenever it is let.
"""

import itertools
import math
import random
from typing import NamedTuple

import numpy as np
import pytest
from helpers import RATE_HZ

from corticube import Decision, Decoder
from corticube.decoding.runtime import Runtime
from corticube.live.session import LiveSession, Stimulation
from corticube.live.sources import MarkerInlet, SignalInlet, Sources
from reference.rules import Mode
from reference.session import UNUSABLE
from reference.trigger import TriggerSettings

BLOCK_S, BOUND_S, MARKER_S = 0.05, 0.1, 0.5
FAULTS = ("network stall", "driver stall", "bunch", "lag", "loss", "loss in a stall", "bunch then loss")
UNEVEN = ("pauses", "short pauses", "bursts", "plateaus", "pauses and a loss", "short stalls")
NOISE = 2e-5 * np.random.default_rng(0).standard_normal((2000, 8))


class Amplifier:
    """Its samples wait in its driver, are stamped and sent, and then wait in the network."""

    def __init__(self, network, rng, born_s, stampings=("when taken", "when sent", "all when sent")):
        self.rng, self.time_s, self.sent_s, self.arrival_s = rng, born_s, born_s, born_s
        self.chunk, self.period_s = rng.choice([2, 5, 8]), rng.uniform(0.999, 1.001) / RATE_HZ
        self.stamping = rng.choice(stampings)
        offsets_s = [0, 3600, -3600, 0.3, -2]
        self.source = network.add("amplifier", 8, RATE_HZ, ahead_s=rng.choice(offsets_s), born_s=born_s)
        self.markers = network.add("cues", ahead_s=rng.choice(offsets_s), born_s=born_s + rng.uniform(0, 0.5))
        for source in (self.source, self.markers):
            source.first_offset_s += rng.choice([0, 0, 1.0])  # as when probes go astray

    def emit(self, count, driver_s=0.0, network_s=0.0, lag_s=0.0, drain=math.inf, shared=None):
        taken_s = self.time_s + self.period_s * np.arange(1, count + 1)
        self.time_s, least_s = taken_s[-1], count * self.period_s / drain
        self.sent_s = max(self.time_s + self.rng.uniform(0, 0.002), driver_s, self.sent_s + least_s)
        self.arrival_s = max(self.sent_s + lag_s, network_s, self.arrival_s + least_s)
        stamps_s = {
            "when taken": taken_s,
            "when sent": self.sent_s - np.arange(count)[::-1] / RATE_HZ,
            "all when sent": np.full(count, self.sent_s),
        }[self.stamping]
        stamps_s = stamps_s if shared is None else np.full(count, taken_s[shared])
        rows = NOISE[np.round(taken_s * RATE_HZ).astype(int) % len(NOISE)]
        rows[:, 0], rows[:, 1] = taken_s, self.stamping == "when taken"
        self.source.send(rows.tolist(), stamps_s, self.sent_s, self.arrival_s)

    def run(self, seconds, **conditions):
        until_s = self.time_s + seconds
        while self.time_s < until_s:
            self.emit(self.chunk, **conditions)

    def suffer(self, fault):
        rng = self.rng
        seconds, drain = rng.uniform(0.15, 4), rng.choice([1.5, 4, 50])
        if "bunch" in fault:
            self.emit(round(seconds * RATE_HZ), shared=rng.choice([0, -1]))
        if "stall" in fault:
            held = {"driver_s" if "driver" in fault else "network_s": self.time_s + seconds}
            self.run(seconds / 2, drain=drain, **held)
        if fault == "lag":
            self.run(2, lag_s=seconds)
        if "loss" in fault:
            self.time_s += rng.uniform(0.15, 3)
        self.catch_up(drain)
        self.run(rng.uniform(0.8, 2))

    def drain_unevenly(self, how):
        """The driver falls behind, and catches up by fits and starts."""
        rng, drain = self.rng, self.rng.choice([1.1, 1.5, 1.5, 4])
        for _ in range(12 if how == "short stalls" else 1):
            self.sent_s += 0.09 if how == "short stalls" else rng.uniform(0.5, 4)
            self.run(0.1, drain=1)
        for _ in range(rng.randint(1, 5)):
            if how == "bursts":
                self.emit(rng.randint(20, 200), drain=rng.choice([drain, 50]))
            else:
                self.run(rng.uniform(0.5 if how == "plateaus" else 0.05, 1.5), drain=drain)
            if how == "plateaus":
                self.run(rng.uniform(0.2, 2), drain=1)
            else:
                self.sent_s += rng.uniform(0.02, 0.1) if "short" in how else rng.choice([0.2, rng.uniform(0.1, 4)])
        if "loss" in how:
            self.time_s += rng.uniform(0, max(0, self.sent_s - self.time_s))
        self.catch_up(drain)

    def catch_up(self, drain):
        while max(self.sent_s, self.arrival_s) > self.time_s + 0.005:
            self.emit(self.chunk, drain=drain)

    def finish(self):
        self.source.dies_s = self.markers.dies_s = self.arrival_s + 0.001
        for index in range(math.ceil(self.markers.born_s / MARKER_S), int(self.arrival_s / MARKER_S) + 1):
            self.markers.send([["cue"], [("rest", "move")[index % 2]]], [index * MARKER_S] * 2, index * MARKER_S - 0.1)


class Block(NamedTuple):
    first_s: float
    last_s: float
    stamped_truly: bool
    truth: object


@pytest.fixture
def run_day(network, _compiled, monkeypatch):
    """Gives each output with a decision, when it came out, and the block that it was made from."""
    blocks, rng = [], random.Random(0)

    def decode(runtime, samples, truths, mode):
        blocks.append(Block(samples[0][0, 0], samples[0][-1, 0], samples[0][-1, 1], truths[0]))
        network.sleep(0.15 if rng.random() < 0.004 else 0.001)  # this machine has its hiccups too
        runtime.blocks_done += 1
        return [Decision(runtime.blocks_done * BLOCK_S, "move", {}, {}, None, False, False)]

    def run(end_s, recent_blocks=1):
        network.end_s = end_s
        sources = Sources(SignalInlet("amplifier", _compiled, None), MarkerInlet("cues"), network)
        assert sources.connect(5)
        stimulation = Stimulation("move", "cue", TriggerSettings(recent_blocks=recent_blocks))
        session = LiveSession(Decoder(_compiled), Mode(), stimulation, network.local_clock)
        return [(output, network.now_s, blocks[-1]) for output in sources.outputs(session) if output.decision]

    monkeypatch.setattr(Runtime, "decode", decode)
    return run


def assert_nothing_old_is_trusted(day):
    for output, now_s, block in day:
        if output.trigger or output.health == "ok":
            # A source that stamps when it sends can hide as much again.
            assert now_s - block.last_s <= BOUND_S * (1 if block.stamped_truly else 2) + 0.005, (output, block)


def triggers_between(day, start_s, stop_s):
    return sum(output.trigger and start_s < now_s < stop_s for output, now_s, _ in day)


@pytest.mark.parametrize("seed", range(24))
def test_no_trigger_on_old_signal_every_loss_reported_and_no_false_gap(network, run_day, seed):
    rng, born_s = random.Random(seed), 0.0
    for _ in range(2):
        amplifier = Amplifier(network, rng, born_s)
        amplifier.run(7.5)
        for fault in rng.sample(FAULTS, 3):
            amplifier.suffer(fault)
        if rng.random() < 0.5:  # it dies with samples on their way
            dies_s = amplifier.time_s + 1.5
            amplifier.run(1.5, lag_s=1)
            amplifier.arrival_s = dies_s
        amplifier.finish()
        born_s = amplifier.arrival_s + rng.uniform(0.1, 3)
    day = run_day(born_s, rng.choice([1, 3]))
    assert triggers_between(day, 0, born_s) >= 8
    assert_nothing_old_is_trusted(day)

    assert day[0][0].gap_s == 0
    assert max(block.last_s - block.first_s for _, _, block in day) < BLOCK_S, "a block joins the two sides of a loss"
    for (_, _, before), (output, _, block) in itertools.pairwise(day):
        skipped_s = block.first_s - before.last_s - 1 / RATE_HZ
        if skipped_s < 0.001:
            assert output.gap_s == 0, (output, block)
        else:  # the samples of an unfinished block did arrive, and are not counted as lost
            assert skipped_s - BLOCK_S - 0.04 < output.gap_s < skipped_s + 0.04, (output, block)

    labelled_from_s = day[0][2].first_s + MARKER_S
    for output, _, block in day:
        labelled_from_s = block.first_s + MARKER_S if output.gap_s else labelled_from_s
        if block.stamped_truly and block.truth is not UNUSABLE and 0.02 < block.last_s % MARKER_S < MARKER_S - 0.02:
            right = int(block.last_s / MARKER_S) % 2
            assert block.truth.state in ([right] if block.last_s > labelled_from_s else [right, None]), (output, block)


@pytest.mark.parametrize("seed", range(18))
def test_no_trigger_while_a_backlog_drains_unevenly_and_triggers_after_it(network, run_day, seed):
    rng, born_s, caught_up_s = random.Random(seed), 0.0, []
    for takes_over in (False, True):
        amplifier = Amplifier(network, rng, born_s, ["when sent", "all when sent"])
        if takes_over:  # and is still behind when it is found
            amplifier.time_s -= 3
            amplifier.run(3, drain=1.1)
        else:
            amplifier.run(6)
        amplifier.drain_unevenly(rng.choice(UNEVEN) if takes_over else UNEVEN[seed % len(UNEVEN)])
        caught_up_s.append(amplifier.time_s)
        amplifier.run(8)
        amplifier.finish()
        born_s = amplifier.arrival_s + rng.uniform(0.1, 3)
    day = run_day(born_s)
    assert_nothing_old_is_trusted(day)
    assert all(triggers_between(day, time_s, time_s + 8) >= 3 for time_s in caught_up_s)


def sending(network):
    amplifier = Amplifier(network, random.Random(0), 0.0, ["when sent"])
    amplifier.period_s = 1 / RATE_HZ
    return amplifier


@pytest.mark.parametrize("pause_s", [0.2, 0.6])
def test_a_pause_in_a_drain_is_no_loss(network, run_day, pause_s):
    amplifier = sending(network)
    amplifier.run(6)
    amplifier.sent_s += 4
    amplifier.run(3, drain=1.5)
    amplifier.sent_s += pause_s
    amplifier.catch_up(1.5)
    amplifier.run(2)
    amplifier.finish()
    day = run_day(amplifier.time_s)
    assert_nothing_old_is_trusted(day)
    assert {output.gap_s for output, _, _ in day} == {0}
    assert triggers_between(day, amplifier.time_s - 2, amplifier.time_s) >= 3


@pytest.mark.parametrize("drain", [1.015, 1.05])
def test_no_trigger_during_a_slow_drain(network, run_day, drain):
    amplifier = sending(network)
    amplifier.run(6)
    amplifier.sent_s += 2
    amplifier.run(15, drain=drain)
    amplifier.finish()
    day = run_day(amplifier.sent_s)
    assert_nothing_old_is_trusted(day)
    assert day[-1][2].last_s > 20


def test_what_was_taken_for_a_loss_is_doubted_again_when_it_drains(network, run_day):
    amplifier = sending(network)
    amplifier.run(6)
    amplifier.sent_s += 4
    amplifier.run(5, drain=1)
    draining_s = amplifier.sent_s
    amplifier.catch_up(1.5)
    amplifier.finish()
    assert_nothing_old_is_trusted([each for each in run_day(amplifier.sent_s) if each[1] > draining_s + 0.15])


@pytest.mark.parametrize("drain", [1.05, 1.5])
def test_no_trigger_on_a_first_source_that_begins_behind(network, run_day, drain):
    amplifier = sending(network)
    amplifier.time_s -= 6
    amplifier.run(12, drain=drain)
    amplifier.finish()
    day = run_day(amplifier.sent_s)
    assert (triggers_between(day, 0, math.inf), day[-1][0].health) == (0, "late")


@pytest.mark.parametrize("clock", [0.995, 1, 1.005])
@pytest.mark.parametrize(("chunk", "jitter_s", "stamping"), [(5, 0.06, "when sent"), (16, 0.01, "all when sent")])
def test_a_sound_source_triggers_throughout_and_soon_after_a_loss(network, run_day, clock, chunk, jitter_s, stamping):
    amplifier = sending(network)
    amplifier.stamping, amplifier.period_s = stamping, clock / RATE_HZ
    for until_s in (15, 35):
        while amplifier.time_s < until_s:
            amplifier.emit(chunk, driver_s=amplifier.time_s + amplifier.rng.uniform(0, jitter_s) + chunk / RATE_HZ)
        amplifier.time_s += 2
    amplifier.finish()
    day = run_day(35)
    assert sum(bool(output.gap_s) for output, _, _ in day) == 1
    assert all(triggers_between(day, time_s, time_s + 1) for time_s in [*range(6, 15), *range(21, 35)])
