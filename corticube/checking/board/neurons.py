"""What each kind of neuron computes. The LIF's expected values come from the kernel of `fixed`."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from compile.circuits import GRADED, LIF, PRODUCT, RECTIFIED, Connection, Plasticity, Population, diagonal
from compile.cube import StdpRule
from compile.kernels.cube import lif_step
from compile.words import BIAS_MAX, LIF_INPUT_MAX, LIF_SHIFT, THRESHOLD_MAX
from corticube.checking.board.assumption import (
    FULL_DECAY,
    IN,
    NARROW_MAX,
    OUT,
    RELAY,
    ChipOutputs,
    Observation,
    Trial,
    compare,
    expect,
    experiment,
    later,
    layer,
    padded,
    relayed,
    relayed_layer,
)
from lava_processes.messages import Experiment
from reference.arrays import Ints

SILENT_THRESHOLD = NARROW_MAX
INTEGRATING = {"du": FULL_DECAY, "dv": 0}


class LifCase(NamedTuple):
    """Describes a population, with one neuron for each column of its inputs."""

    inputs: Ints
    neuron: dict[str, Any]


DECAYS = [
    LifCase(np.random.default_rng(0).integers(-127, 128, (20, 16)), decays | {"vth": SILENT_THRESHOLD})
    for decays in ({"du": 1100, "dv": 300}, {"du": 0, "dv": FULL_DECAY}, INTEGRATING)
]
_BIASES = np.array([0, 1, 37, BIAS_MAX, -1, -37, -BIAS_MAX])
# The cube's exponent, and the clocks'.
BIASES = [
    LifCase(
        np.zeros((1, len(_BIASES)), int),
        INTEGRATING | {"vth": SILENT_THRESHOLD, "bias_mant": _BIASES, "bias_exp": exponent},
    )
    for exponent in (LIF_SHIFT, 0)
]
# The fifth input passes the end of the word. At the top the neuron must fire, and from the bottom climb at once.
SATURATION = LifCase(
    (LIF_INPUT_MAX - 100) * np.array([[-1, 1, -1]] * 5 + [[0, 0, 1]]), INTEGRATING | {"vth": THRESHOLD_MAX}
)


def rectifier() -> Trial:
    """Try whether a rectifier sends its sum only if that is positive."""
    feed = padded([[1, -1], [-NARROW_MAX, NARROW_MAX], [0, 2], [-300, -2], [300, 0]])
    graph = layer(feed, Connection(IN, np.eye(2, dtype=int), OUT), RECTIFIED)
    return expect(graph, later(np.maximum(feed, 0)))


def product() -> Trial:
    """Try whether a product neuron gates one input by the other. Our circuits multiply only by a clock's 0 or 1."""
    feed = padded([[1, 1], [500, 0], [0, 1], [-1, 1], [NARROW_MAX, 1], [-NARROW_MAX, 1], [-7, 0], [2, 1]])
    return expect(gate(feed), later(feed.prod(axis=1, keepdims=True), 2))


def gate(feed: Ints) -> Experiment:
    """Build an experiment that multiplies the two columns of `feed`."""
    ports = {"a_in1": [[1, 0]], "a_in2": [[0, 1]]}
    return relayed_layer(feed, [Connection(RELAY, np.array(row), OUT, port) for port, row in ports.items()], PRODUCT)


def lif_decay() -> Trial:
    return lif_state_trial(DECAYS)


def lif_bias() -> Trial:
    return lif_state_trial(BIASES)


def voltage_saturation() -> Trial:
    return lif_state_trial([SATURATION])


def lif_threshold() -> Trial:
    """Try whether a LIF fires only above its threshold, and resets to 0.

    Without a leak the voltage lands on the threshold exactly, and an overshoot shows how it is reset.
    """
    rising = [[100, 101, 60], [0, 100, 40], [1, 1, 90], [100, 127, 20], [1, 80, 81], [0, 21, 0]]
    feed = padded(np.column_stack([rising, [-101, -20, 127, 94, 1, 0]]), 3)
    neuron = INTEGRATING | {"vth": 100}
    identity = diagonal(1, (4, 4))
    populations = {"neurons": Population(LIF, 4, parameters=neuron), OUT: Population(GRADED, 4)}
    connections = {"drive": Connection(IN, identity, "neurons"), "count": Connection("neurons", identity, OUT)}
    return expect(experiment(feed, populations, connections), later(_run_lif(later(feed), neuron)[0]))


def initial_voltage() -> Trial:
    """Try whether a LIF starts from the current and voltage that it is given.

    A clock's phase is nothing but its first voltage, and a saved cube resumes from both variables.
    """
    values = np.array([1, -1, 384, NARROW_MAX, -NARROW_MAX])
    start = {"u": np.kron([1, 0], values), "v": np.kron([0, 1], values)}
    neuron = {"du": 1100, "dv": 0, "vth": SILENT_THRESHOLD} | start
    return lif_state_trial([LifCase(np.zeros((1, 2 * len(values)), int), neuron)])


def lif_state_trial(cases: list[LifCase], rule: StdpRule | None = None) -> Trial:
    """Build a trial that compares the last currents and voltages with those of `fixed`.

    With a `rule` the neurons are those that learn, with no synapse.
    """
    steps = max(len(case.inputs) for case in cases)
    feeds = [padded(np.pad(case.inputs, ((steps - len(case.inputs), 0), (0, 0)))) for case in cases]
    feed = np.hstack(feeds)
    first = 0
    populations = {}
    connections = {}
    for order, case in enumerate(cases):
        name = f"neurons_{order}"
        size = case.inputs.shape[1]
        populations[name] = Population(LIF, size, parameters=case.neuron)
        connections[f"drive_{order}"] = Connection(RELAY, csr_matrix(np.eye(size, feed.shape[1], first, int)), name)
        first += size
        if rule:
            none = np.zeros((size, size), int)
            connections[f"plastic_{order}"] = Connection(
                name, none, name, plasticity=Plasticity(rule, none, none[0], none[0])
            )
    reads = tuple(f"{name}.{variable}" for name in populations for variable in "uv")
    states = [_run_lif(later(rows, 2), case.neuron)[1:] for rows, case in zip(feeds, cases, strict=True)]
    expected = np.concatenate(states, axis=1).ravel()

    def judge(outputs: ChipOutputs) -> Observation:
        seen = np.concatenate([outputs[f"{name}.{variable}"] for variable in "uv" for name in populations])
        return compare(seen, expected, "currents and voltages")

    return Trial(relayed(feed, populations, connections, (), reads), judge)


def _run_lif(inputs: Ints, neuron: dict[str, Any]) -> tuple[Ints, Ints, Ints]:
    """Return every step's spikes, and the last currents and voltages."""
    current, voltage, bias = (np.full(inputs.shape[1], neuron.get(key, 0), np.int64) for key in ("u", "v", "bias_mant"))
    bias <<= neuron.get("bias_exp", 0)
    spikes = np.zeros(inputs.shape, bool)
    for arriving, fired in zip(inputs.astype(np.int64), spikes, strict=True):
        lif_step(arriving, current, voltage, fired, neuron["du"], neuron["dv"], neuron["vth"], bias)
    return spikes.astype(np.int64), current, voltage
