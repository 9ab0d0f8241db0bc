"""How many bits each word holds. A row climbs a ladder of widths, and keeps every other word narrow."""

from collections.abc import Callable

import numpy as np

from compile.circuits import GRADED, LIF, RECTIFIED, Connection, Population, diagonal
from compile.placement.limits import SINGLE_CHIP
from compile.words import LIF_INPUT_MAX, LIF_SHIFT, THRESHOLD_MAX, WEIGHT_EXPONENTS, WEIGHT_MAX
from corticube.checking.board.assumption import (
    IN,
    NARROW_BITS,
    OUT,
    ChipOutputs,
    Observation,
    Trial,
    expect,
    experiment,
    later,
    layer,
    padded,
)
from corticube.checking.board.neurons import FORGETFUL, FULL_DECAY, SILENT_THRESHOLD, lif_state_trial
from reference.arrays import Ints

# With these weights, five narrow payloads add up to any value of 24 bits.
_PLACES = np.array([[128, 128, 128, 128, 1]])
_SHIFT = -WEIGHT_EXPONENTS[0]
_LIF_NARROW_BITS = 8


def graded_accumulator() -> Trial:
    """No wide value is sent. A rectifier gets a large negative sum, which comes out as 5 if it wraps, and a sum
    of two large parts that is 5 unless one of them saturates.
    """
    widths = range(NARROW_BITS + 1, SINGLE_CHIP.graded_accumulator_bits + 1)
    parts = np.array([pair for top in _largest(widths) for pair in ((0, 4 - top), (top, 5 - top))])
    feed = padded(np.hstack([_narrowed(parts[:, 0]), _narrowed(parts[:, 1])]))
    connections = [Connection(IN, np.kron(side, _PLACES), OUT) for side in ([1, 0], [0, 1])]
    expected = np.maximum(parts.sum(axis=1), 0)
    return Trial(layer(feed, connections, RECTIFIED), _climb(widths, expected, lambda heard: heard[OUT][1:-1]))


def payload_width() -> Trial:
    """A wide value is made on the chip, sent to a second neuron, and shifted down before it leaves."""
    widths = range(NARROW_BITS + 1, SINGLE_CHIP.payload_bits + 1)
    expected = _both_signs(_largest(widths) >> _SHIFT)
    populations = dict.fromkeys(("wide", OUT), Population(GRADED, 1))
    connections = {
        "widen": Connection(IN, _PLACES, "wide"),
        "narrow": Connection("wide", np.ones((1, 1), int), OUT, exponent=-_SHIFT),
    }
    graph = experiment(padded(_narrowed(expected << _SHIFT)), populations, connections)
    return Trial(graph, _climb(widths, expected, lambda heard: heard[OUT][2:]))


def adapter_width() -> Trial:
    widths = range(NARROW_BITS + 1, SINGLE_CHIP.payload_bits + 1)
    values = _both_signs(_largest(widths))
    graph = layer(padded(values[:, None]), [Connection(IN, np.ones((1, 1), int), OUT)])
    return Trial(graph, _climb(widths, values, lambda heard: heard[OUT][1:-1]))


def product_width() -> Trial:
    """The largest weight times the largest payloads, which are multiples of 256, so that nothing rounds."""
    shifted = _both_signs(_largest(range(NARROW_BITS, SINGLE_CHIP.payload_bits + 1)) >> _SHIFT)[:, None]
    weights = np.array([[WEIGHT_MAX], [0]])
    connections = [
        Connection(IN, weights, OUT, exponent=-_SHIFT),
        Connection(IN, diagonal(WEIGHT_MAX, (2, 1))[::-1], OUT, exponent=-_SHIFT),
    ]
    return expect(layer(padded(shifted << _SHIFT), connections), later(padded(np.tile(WEIGHT_MAX * shifted, 2))))


def lif_accumulator() -> Trial:
    widths = range(_LIF_NARROW_BITS + 1, SINGLE_CHIP.lif_accumulator_bits + 1)
    values = _both_signs(_largest(widths))
    neurons = Population(LIF, len(values), parameters=FORGETFUL | {"vth": SILENT_THRESHOLD})
    drive = Connection(IN, diagonal(1, (len(values), len(values))), OUT)
    graph = experiment(padded(values[None], 1), {OUT: neurons}, {"drive": drive}, (), (f"{OUT}.u",))
    return Trial(graph, _climb(widths, values, lambda heard: heard[f"{OUT}.u"] >> LIF_SHIFT))


def lif_state_width() -> Trial:
    """Four large inputs pile up to just under 24 bits, and just under the largest threshold."""
    feed = padded([[LIF_INPUT_MAX - 100, 100 - LIF_INPUT_MAX]] * 4, 1)
    return lif_state_trial(feed, {"du": 0, "dv": FULL_DECAY, "vth": THRESHOLD_MAX})


def _largest(widths: range) -> Ints:
    return 2 ** (np.array(widths) - 1) - 1


def _both_signs(values: Ints) -> Ints:
    return np.outer(values, [1, -1]).ravel()


def _narrowed(values: Ints) -> Ints:
    """A row of payloads per value, for `_PLACES`. All have its sign, so no partial sum is larger than the whole."""
    high, low = np.divmod(np.abs(values), _PLACES[0, :-1].sum())
    return np.sign(values)[:, None] * np.column_stack([high] * (_PLACES.size - 1) + [low])


def _climb(widths: range, expected: Ints, pick: Callable[[ChipOutputs], Ints]) -> Callable[[ChipOutputs], Observation]:
    """`expected` has the same number of values for each width."""

    def judge(outputs: ChipOutputs) -> Observation:
        seen = pick(outputs).ravel()
        wrong = np.flatnonzero(seen != expected)
        if not len(wrong):
            return Observation(True, f"exact up to {widths[-1]} bits", widths[-1])
        width = widths[wrong[0] * len(widths) // len(expected)]
        example = f"{seen[wrong[0]]:,} for {expected[wrong[0]]:,}"
        return Observation(False, f"holds {width - 1} bits; at {width}, {example}", width - 1)

    return judge
