"""The integer reservoir and its piecewise-linear tanh."""

from dataclasses import replace
from typing import NamedTuple

import numba
import numpy as np

from compile.kernels import threads
from compile.kernels.arithmetic import in_place, through_synapse
from compile.kernels.synapses import Synapses, add_delivery, add_sums, connect, split_payloads
from compile.reservoir import FORMAT_1_KNOTS, FORMAT_1_SLOPES, KNOT_BITS, KNOTS, SLOPE_BITS, SLOPES, FixedReservoir
from compile.rounding import EACH_PRODUCT
from compile.words import STATE_MAX
from reference.arrays import Floats, Ints

# As arrays, the compiler unrolls the loop over them.
_KNOTS, _SLOPES = np.array(KNOTS), np.array(SLOPES)
_OLD_KNOTS, _OLD_SLOPES = np.array(FORMAT_1_KNOTS), np.array(FORMAT_1_SLOPES)


class Units(NamedTuple):
    """Holds what `advance` works on, in place."""

    drive: Ints  # zero between blocks
    state: Ints
    leak: Ints
    extra_bits: int
    state_bits: int
    leak_bits: int
    as_chip: bool


class IntegerReservoir:
    """Runs a tanh reservoir in integers, and gives its state in real units."""

    def __init__(self, model: FixedReservoir) -> None:
        self._model = model
        self._from_inputs = connect(model.input_halves, model.input_exp, model.rounding)
        self._recurrent = connect(model.halves, model.weight_exp, model.rounding)
        self._units = Units(
            np.zeros(model.size, np.int64),
            model.state.astype(np.int64),
            model.leak.astype(np.int16),
            model.extra_bits,
            model.state_bits,
            model.leak_bits,
            as_chip=model.rounding == EACH_PRODUCT,
        )
        self.saturations = 0

    def step(self, inputs: Ints) -> Floats:
        units = self._units
        if self._recurrent.halves.size < threads.WORTH_SPLITTING:
            self.saturations += respond(
                self._from_inputs, self._recurrent, units, np.ascontiguousarray(inputs, np.int64)
            )
        else:
            add_delivery(self._from_inputs, inputs, units.drive)
            add_delivery(self._recurrent, units.state, units.drive)
            self.saturations += advance(units)
        return units.state * self._model.scale

    def snapshot(self) -> FixedReservoir:
        return replace(self._model, state=self._units.state.copy())


@in_place
def respond(from_inputs: Synapses, recurrent: Synapses, units: Units, inputs: Ints) -> int:
    """Run a whole step on one core, and return how many drives were beyond the chip's 24 bits."""
    first = np.int64(0)  # a literal would have numba compile `add_sums` a second time
    split_payloads(from_inputs, inputs)
    add_sums(from_inputs, units.drive, first, len(units.drive))
    split_payloads(recurrent, units.state)
    add_sums(recurrent, units.drive, first, len(units.drive))
    return advance(units)


@numba.njit(cache=True, inline="always")
def piecewise_tanh(drive: int, extra_bits: int, state_bits: int, as_chip: bool) -> int:
    """Return the piecewise-linear tanh of `drive`, with `state_bits` bits below the point."""
    above, below = through_synapse(drive, extra_bits, as_chip), through_synapse(-drive, extra_bits, as_chip)
    total = 0
    for piece in range(len(KNOTS)):
        knot = (_KNOTS[piece] if as_chip else _OLD_KNOTS[piece]) << (state_bits - KNOT_BITS)
        slope = _SLOPES[piece] if as_chip else _OLD_SLOPES[piece]
        # At most one neuron of a knot's pair fires, so this is one synapse's product.
        product = slope * (max(above - knot, 0) - max(below - knot, 0))
        total += through_synapse(product, SLOPE_BITS, True) if as_chip else product
    return total if as_chip else total >> SLOPE_BITS


@in_place
def advance(units: Units) -> int:
    """Update the state from the drive, clear the drive, and return how many drives were beyond the chip's 24 bits."""
    drive, state, leak, extra_bits, state_bits, leak_bits, as_chip = units
    overflows = 0
    for cell in range(len(state)):
        overflows += abs(drive[cell]) > STATE_MAX
        activation = piecewise_tanh(drive[cell], extra_bits, state_bits, as_chip)
        forgotten = through_synapse(-leak[cell] * state[cell], leak_bits, as_chip)
        after = state[cell] + forgotten + through_synapse(leak[cell] * activation, leak_bits, as_chip)
        state[cell], drive[cell] = np.int16(after), 0
    return overflows
