"""How many bits each word holds. A row climbs a ladder of widths, and keeps every other word narrow."""

from collections.abc import Callable

import numpy as np

from compile.circuits import GRADED, LIF, RECTIFIED, Connection, Population, diagonal
from compile.placement.limits import SINGLE_CHIP
from compile.schedule import RESERVOIR_LATENCY
from compile.words import LIF_INPUT_MAX, LIF_SHIFT, STATE_MAX, THRESHOLD_MAX, WEIGHT_EXPONENTS, WEIGHT_MAX
from corticube.checking.board.assumption import (
    FORGETFUL,
    FULL_DECAY,
    IN,
    NARROW_BITS,
    OUT,
    RELAY,
    ChipOutputs,
    Observation,
    Trial,
    expect,
    experiment,
    later,
    layer,
    padded,
    relayed,
    relayed_layer,
)
from corticube.checking.board.neurons import INTEGRATING, SILENT_THRESHOLD, LifCase, gate, lif_state_trial
from reference.arrays import Ints

# With these weights, five narrow payloads add up to any value of 24 bits.
_PLACES = np.array([[128, 128, 128, 128, 1]])
_SHIFT = -WEIGHT_EXPONENTS[0]
_LIF_NARROW_BITS = 8
_ONE = np.ones((1, 1), int)
_PAYLOAD_WIDTHS = range(NARROW_BITS + 1, SINGLE_CHIP.payload_bits + 1)
# Neither leaves the word. In the first, four large inputs pile up, and two currents start large. In the second,
# the voltages start at the largest threshold, just above it, and far below.
WIDE_STATES = [
    LifCase(
        (LIF_INPUT_MAX - 100) * np.array([[1, -1, 0, 0]] * 4),
        {"du": 0, "dv": FULL_DECAY, "vth": THRESHOLD_MAX, "u": (STATE_MAX - 10_000) * np.array([0, 0, 1, -1])},
    ),
    LifCase(
        np.zeros((1, 3), int),
        INTEGRATING | {"vth": THRESHOLD_MAX, "v": (THRESHOLD_MAX << LIF_SHIFT) * np.array([1, 1, -1]) + [0, 1, 0]},
    ),
]


def graded_accumulator() -> Trial:
    """Measure how many bits a graded neuron's input holds.

    A rectifier gets a large negative sum, which comes out as 5 if it wraps, and a sum of two large parts that is 5
    unless one of them saturates. So no wide value needs to be sent. Where a graded neuron does send the whole sum, the
    accumulator holds it, and a wrong answer is the rectifier's own.
    """
    widths = range(NARROW_BITS + 1, SINGLE_CHIP.graded_accumulator_bits + 1)
    parts = np.array([pair for top in _largest(widths) for pair in ((0, 4 - top), (top, 5 - top))])
    feed = padded(np.hstack([_narrowed(parts[:, 0]), _narrowed(parts[:, 1])]))
    populations = {OUT: Population(RECTIFIED, 1), "whole": Population(GRADED, 1)}
    connections = {
        f"{name}_{order}": Connection(RELAY, np.kron(side, _PLACES), name)
        for name in populations
        for order, side in enumerate(([1, 0], [0, 1]))
    }
    sums = parts.sum(axis=1, keepdims=True)
    expected = np.maximum(sums, 0)
    return Trial(
        relayed(feed, populations, connections, tuple(populations)),
        _climb(widths, expected.ravel(), lambda heard: np.where(heard["whole"][2:] == sums, expected, heard[OUT][2:])),
    )


def payload_width() -> Trial:
    """Measure how many bits a spike between neurons carries.

    A wide value is made on the chip, sent to a second neuron, and shifted down before it leaves.
    """
    expected = _both_signs(_largest(_PAYLOAD_WIDTHS) >> _SHIFT)
    populations = dict.fromkeys(("wide", OUT), Population(GRADED, 1))
    connections = {
        "widen": Connection(IN, _PLACES, "wide"),
        "narrow": Connection("wide", _ONE, OUT, exponent=-_SHIFT),
    }
    graph = experiment(padded(_narrowed(expected << _SHIFT)), populations, connections)
    return Trial(graph, _climb(_PAYLOAD_WIDTHS, expected, lambda heard: heard[OUT][2:]))


def adapter_width() -> Trial:
    return _passed_on(Connection(IN, _ONE, OUT))


def sparse_width() -> Trial:
    return _passed_on(Connection(IN, diagonal(1, (1, 1)), OUT))


def delay_width() -> Trial:
    return _passed_on(Connection(IN, _ONE, OUT, delay=RESERVOIR_LATENCY))


def rectifier_width() -> Trial:
    return _passed_on(Connection(IN, _ONE, OUT), RECTIFIED)


def gate_width() -> Trial:
    values = _both_signs(_largest(_PAYLOAD_WIDTHS))
    graph = gate(padded(np.column_stack([values, np.ones_like(values)])))
    return Trial(graph, _climb(_PAYLOAD_WIDTHS, values, lambda heard: heard[OUT][2:]))


def spike_sum_width() -> Trial:
    """Measure up to how many bits spikes without a payload add up.

    Many neurons fire at once through the largest weights, as for a frozen readout's bias.
    """
    exponent = WEIGHT_EXPONENTS[-1]
    totals = _both_signs(_largest(_PAYLOAD_WIDTHS) >> exponent)[:, None]
    sources = -(-totals.max() // WEIGHT_MAX)
    shares = np.clip(np.abs(totals) - WEIGHT_MAX * np.arange(sources), 0, WEIGHT_MAX)
    connections = [Connection(RELAY, sign * shares * (sign * totals > 0), OUT, exponent=exponent) for sign in (1, -1)]
    graph = relayed_layer(padded(np.ones((1, sources), int)), connections, spiking=True)
    return Trial(graph, _climb(_PAYLOAD_WIDTHS, totals.ravel() << exponent, lambda heard: heard[OUT][2]))


def product_width() -> Trial:
    """Try the largest weight times the largest payloads, which are multiples of 256, so that nothing rounds."""
    shifted = _both_signs(_largest(range(NARROW_BITS, SINGLE_CHIP.payload_bits + 1)) >> _SHIFT)[:, None]
    weights = np.array([[WEIGHT_MAX], [0]])
    connections = [
        Connection(RELAY, weights, OUT, exponent=-_SHIFT),
        Connection(RELAY, diagonal(WEIGHT_MAX, (2, 1))[::-1], OUT, exponent=-_SHIFT),
    ]
    return expect(
        relayed_layer(padded(shifted << _SHIFT), connections), later(padded(np.tile(WEIGHT_MAX * shifted, 2)), 2)
    )


def lif_accumulator() -> Trial:
    """Measure how many bits a LIF's input holds."""
    widths = range(_LIF_NARROW_BITS + 1, SINGLE_CHIP.lif_accumulator_bits + 1)
    values = _both_signs(_largest(widths))
    neurons = Population(LIF, len(values), parameters=FORGETFUL | {"vth": SILENT_THRESHOLD})
    drive = Connection(IN, diagonal(1, (len(values), len(values))), OUT)
    graph = experiment(padded(values[None], 1), {OUT: neurons}, {"drive": drive}, (), (f"{OUT}.u",))
    return Trial(graph, _climb(widths, values, lambda heard: heard[f"{OUT}.u"] >> LIF_SHIFT))


def lif_state_width() -> Trial:
    return lif_state_trial(WIDE_STATES)


def _passed_on(connection: Connection, kind: str = GRADED) -> Trial:
    """Build a trial in which wide payloads go in, across a connection of weight 1, and out."""
    values = _both_signs(_largest(_PAYLOAD_WIDTHS))
    steps = 1 + connection.delay
    expected = np.maximum(values, 0) if kind == RECTIFIED else values
    graph = layer(padded(values[:, None], steps), connection, kind)
    return Trial(graph, _climb(_PAYLOAD_WIDTHS, expected, lambda heard: heard[OUT][steps:]))


def _largest(widths: range) -> Ints:
    return 2 ** (np.array(widths) - 1) - 1


def _both_signs(values: Ints) -> Ints:
    return np.outer(values, [1, -1]).ravel()


def _narrowed(values: Ints) -> Ints:
    """Split each value into a row of narrow payloads, for `_PLACES`.

    All have its sign, so no partial sum is larger than the whole.
    """
    high, low = np.divmod(np.abs(values), _PLACES[0, :-1].sum())
    return np.sign(values)[:, None] * np.column_stack([high] * (_PLACES.size - 1) + [low])


def _climb(widths: range, expected: Ints, pick: Callable[[ChipOutputs], Ints]) -> Callable[[ChipOutputs], Observation]:
    """Return a judge that finds the widest of `widths` up to which the outputs are exact.

    `expected` has the same number of values for each width.
    """

    def judge(outputs: ChipOutputs) -> Observation:
        seen = pick(outputs).ravel()
        wrong = np.flatnonzero(seen != expected)
        if not len(wrong):
            return Observation(True, f"exact up to {widths[-1]} bits", widths[-1])
        width = widths[wrong[0] * len(widths) // len(expected)]
        example = f"{seen[wrong[0]]:,} for {expected[wrong[0]]:,}"
        return Observation(False, f"holds {width - 1} bits; at {width}, {example}", width - 1)

    return judge
