"""What each kind of neuron computes. The LIF's expected values come from the kernel of `fixed`."""

from typing import Any

import numpy as np

from compile.circuits import GRADED, LIF, PRODUCT, RECTIFIED, Connection, Population, clock, diagonal
from compile.kernels.cube import lif_step
from compile.words import BIAS_MAX, DECAY_BITS, LIF_SHIFT
from corticube.checking.board.assumption import (
    IN,
    NARROW_MAX,
    OUT,
    ChipOutputs,
    Observation,
    Trial,
    compare,
    expect,
    experiment,
    later,
    layer,
    padded,
)
from reference.arrays import Ints

FULL_DECAY = (1 << DECAY_BITS) - 1
FORGETFUL = {"du": FULL_DECAY, "dv": FULL_DECAY}
SILENT_THRESHOLD = NARROW_MAX


def rectifier() -> Trial:
    feed = padded([[1, -1], [-NARROW_MAX, NARROW_MAX], [0, 2], [-300, -2], [300, 0]])
    graph = layer(feed, [Connection(IN, np.eye(2, dtype=int), OUT)], RECTIFIED)
    return expect(graph, later(np.maximum(feed, 0)))


def product() -> Trial:
    """Our circuits multiply only by a clock's 0 or 1."""
    feed = padded([[1, 1], [500, 0], [0, 1], [-1, 1], [NARROW_MAX, 1], [-NARROW_MAX, 1], [-7, 0], [2, 1]])
    connections = [Connection(IN, np.array([[1, 0]]), OUT, "a_in1"), Connection(IN, np.array([[0, 1]]), OUT, "a_in2")]
    return expect(layer(feed, connections, PRODUCT), later(feed.prod(axis=1, keepdims=True)))


def lif_decay() -> Trial:
    feed = np.random.default_rng(0).integers(-127, 128, (20, 16))
    return lif_state_trial(feed, {"du": 1100, "dv": 300, "vth": SILENT_THRESHOLD})


def lif_bias() -> Trial:
    biases = np.array([0, 1, 37, BIAS_MAX])
    neuron = {"du": FULL_DECAY, "dv": 0, "vth": SILENT_THRESHOLD, "bias_mant": biases, "bias_exp": LIF_SHIFT}
    return lif_state_trial(np.zeros((3, len(biases)), int), neuron)


def lif_threshold() -> Trial:
    """Without a leak the voltage lands on the threshold exactly, and an overshoot shows how it is reset."""
    feed = padded([[100, 101, 60], [0, 100, 40], [1, 1, 90], [100, 127, 20], [1, 80, 81], [0, 21, 0]], 3)
    neuron = {"du": FULL_DECAY, "dv": 0, "vth": 100}
    identity = diagonal(1, (3, 3))
    populations = {"neurons": Population(LIF, 3, parameters=neuron), OUT: Population(GRADED, 3)}
    connections = {"drive": Connection(IN, identity, "neurons"), "count": Connection("neurons", identity, OUT)}
    return expect(experiment(feed, populations, connections), later(_run_lif(later(feed), neuron)[0]))


def initial_voltage() -> Trial:
    """A clock, whose phase is nothing but its first voltage."""
    period, phases, steps = 7, [0, 2, 6], 22
    populations = {"clock": clock(period, phases), OUT: Population(GRADED, len(phases))}
    connections = {
        "idle": Connection(IN, np.ones((len(phases), 1), int), OUT),
        "count": Connection("clock", np.eye(len(phases), dtype=int), OUT),
    }
    ticks = (np.arange(steps)[:, None] % period == phases).astype(int)
    return expect(experiment(np.zeros((steps, 1), int), populations, connections), later(ticks))


def lif_state_trial(feed: Ints, neuron: dict[str, Any]) -> Trial:
    """Feeds one neuron per column, and compares the last currents and voltages."""
    size, reads = feed.shape[1], (f"{OUT}.u", f"{OUT}.v")
    populations = {OUT: Population(LIF, size, parameters=neuron)}
    graph = experiment(feed, populations, {"drive": Connection(IN, diagonal(1, (size, size)), OUT)}, (), reads)
    expected = np.array(_run_lif(later(feed), neuron)[1:])

    def judge(outputs: ChipOutputs) -> Observation:
        return compare(np.array([outputs[name] for name in reads]), expected, "currents and voltages")

    return Trial(graph, judge)


def _run_lif(inputs: Ints, neuron: dict[str, Any]) -> tuple[Ints, Ints, Ints]:
    """Every step's spikes, and the last currents and voltages."""
    current, voltage, bias = np.zeros((3, inputs.shape[1]), np.int64)
    bias += neuron.get("bias_mant", 0) << LIF_SHIFT
    spikes = np.zeros(inputs.shape, bool)
    for arriving, fired in zip(inputs.astype(np.int64), spikes, strict=True):
        lif_step(arriving, current, voltage, fired, neuron["du"], neuron["dv"], neuron["vth"], bias)
    return spikes.astype(np.int64), current, voltage
