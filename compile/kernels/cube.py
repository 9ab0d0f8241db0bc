"""The integer cube: Loihi's LIF neurons, run a block at a time."""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numba
import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from compile.cube import INPUT_DELAY_STEPS, INPUT_WEIGHT, FixedCube, FixedCubeActivity
from compile.kernels.arithmetic import in_place
from compile.kernels.plasticity import RoundingStreams, Wiring, pass_on, wire
from compile.words import DECAY_BITS, LIF_SHIFT, STATE_MAX
from reference.arrays import Bools, Floats, Ints
from reference.lanes import aligned_zeros, as_bits, cast, load, padded, store, total, where, zeros
from reference.network_kind import NetworkKind

GROUP = 64  # so that a group's spikes are the bits of one word
_FRACTION = (1 << DECAY_BITS) - 1
_HALF_RANGE = STATE_MAX + 1


@numba.njit(cache=True, inline="always")
def _decay(values: Any, kept: Any) -> Any:
    """Return ``values * kept / 4096``, rounded toward zero.

    The product is taken in two parts, since the whole would not fit 32 bits.
    """
    kept = kept & (2 * _FRACTION + 1)  # the mask tells the compiler how short it is
    return (values >> DECAY_BITS) * kept + (((values & _FRACTION) * kept + ((values >> 31) & _FRACTION)) >> DECAY_BITS)


@numba.njit(cache=True, inline="always")
def advance_group(activation: Any, current: Any, voltage: Any, du: int, kept: Any, vth: int, bias: Any) -> Any:
    """Advance a group of neurons, given as lanes of int32, by one step.

    Returns the next currents and voltages, the spikes, and how many values wrapped or saturated.
    """
    u, rest, overflows = _decay(current, _FRACTION - du) + (activation << LIF_SHIFT), _decay(voltage, kept) + bias, 0
    v = rest + u
    # One test finds a value beyond its word, which is rare: it sets one of the top 8 bits.
    if as_bits((((u + STATE_MAX) | (v + STATE_MAX) | (v + _HALF_RANGE)) >> 24) & 255 > 0):
        over, under = u > _HALF_RANGE, u < 1 - _HALF_RANGE
        u = where(over, u - 2 * _HALF_RANGE, where(under, u + 2 * _HALF_RANGE, u))
        v = rest + u
        high, low = v > STATE_MAX, v < -STATE_MAX
        v = where(high, STATE_MAX, where(low, -STATE_MAX, v))
        overflows = total(cast(over | under, np.int32) + cast(high | low, np.int32))
    spikes = v > vth << LIF_SHIFT
    return u, where(spikes, 0, v), spikes, overflows


def lif_step(
    activation: Ints, current: Ints, voltage: Ints, spikes: Bools, du: int, dv: int, vth: int, bias: Ints
) -> int:
    """Advance any number of neurons by a step, in place. Returns how many values wrapped or saturated."""
    rows = padded(np.array([activation, current, voltage, bias]), GROUP, np.int32)
    fired = padded(spikes, GROUP, bool)
    overflows = _step(*rows, fired, du, dv, vth)
    current[:] = rows[1, : len(current)]
    voltage[:] = rows[2, : len(voltage)]
    spikes[:] = fired[: len(spikes)]
    return overflows


@in_place
def _step(activation: Ints, current: Ints, voltage: Ints, bias: Ints, spikes: Bools, du: int, dv: int, vth: int) -> int:
    overflows = 0
    for first in range(0, len(voltage), GROUP):
        u, v = load(current, first, GROUP), load(voltage, first, GROUP)
        given, kept = load(activation, first, GROUP), (1 << DECAY_BITS) - dv
        u, v, fired, lost = advance_group(given, u, v, du, kept, vth, load(bias, first, GROUP))
        store(current, first, u)
        store(voltage, first, v)
        store(spikes, first, fired)
        overflows += lost
    return overflows


# The rows of `Cells.values`.
_CURRENT, _VOLTAGE, _ARRIVING, _BIAS, _KEPT, _FED, _COUNTED, _CARRIED = range(8)
# With a smaller share of all pairs joined, following each synapse is quicker than adding a row of the matrix.
_DENSE_SHARE = 1 / 16


class Cells(NamedTuple):
    """Holds what the kernel works on, in place.

    Rows over neurons are padded to whole groups, and the padding never fires.
    """

    values: Ints
    du: int
    vth: int
    counted_steps: int
    waiting: Ints
    projection: Ints  # (features, neurons); no rows if there is none
    projected: Ints  # the levels that `_FED` follows from
    sending: Ints  # room to list the features that are not zero
    matrix: Ints  # (sources, targets); no rows unless the weights stand still and are many
    spike_words: Ints  # per group, a bit for each neuron that fired in this step
    fired: Ints  # room for a list of neurons


class IntegerCube:
    """Runs a cube that counts its spikes."""

    kind: ClassVar[NetworkKind] = NetworkKind.RESERVOIR

    def __init__(self, model: FixedCube, counted_steps: int) -> None:
        assert model.kind is self.kind
        self.model = model
        self.cells = _lay_out(model, counted_steps, self._prefers_matrix())
        self.wiring = wire(model)
        self._raster = np.zeros((0, self.cells.values.shape[1]), bool)  # of the last block
        self.saturations = 0
        self._steps_run = 0
        self._streams = RoundingStreams(model.stdp) if model.stdp else None

    def _prefers_matrix(self) -> bool:
        """Return whether to add rows of a matrix, in place of following each synapse."""
        return len(self.model.sources) >= _DENSE_SHARE * self.model.size**2

    def step(self, currents_pa: Floats) -> tuple[Bools, Ints]:
        steps = len(currents_pa)
        counts = np.empty(self.model.inputs, np.int64)
        chances = self._streams.draw(steps) if self._streams else np.empty((0, 3))
        levels = np.ascontiguousarray(self.model.encode(currents_pa))
        if len(self._raster) != steps:
            self._raster = aligned_zeros((steps, self._raster.shape[1]), bool)
        self.saturations += run_block(self.cells, self.wiring, levels, chances, self._raster, counts)
        self._steps_run += steps
        return self.spikes(), counts

    def spikes(self) -> Bools:
        return self._raster[:, : self.model.size].copy()

    def weights_pa(self) -> Floats:
        return self.wiring.weights * self.model.pa_per_weight

    def snapshot(self) -> FixedCube:
        model = self.model
        rule = self.model.stdp
        values = self.cells.values[:, : model.size].astype(np.int64)
        traces = self.wiring.traces.astype(np.int64)
        activity = FixedCubeActivity(
            current=values[_CURRENT],
            voltage=values[_VOLTAGE],
            arriving=values[_ARRIVING],
            waiting=self.cells.waiting.copy(),
            pre_trace=traces[0],
            post_trace=traces[1],
            carried_counts=values[_CARRIED, : model.inputs],
        )
        stdp = rule and replace(rule, steps_run=rule.steps_run + self._steps_run)
        return replace(model, weights=self.wiring.weights.copy(), stdp=stdp, activity=activity)


class IntegerPulsedCube(IntegerCube):
    """Runs a pulsed cube, and can take many blocks in one call."""

    kind: ClassVar[NetworkKind] = NetworkKind.RSNN

    def _prefers_matrix(self) -> bool:
        return True  # its kernel has no other way

    def step(self, currents_pa: Floats) -> tuple[Bools, Ints]:
        patterns = self.run(currents_pa[:1], len(currents_pa))[0]
        return self.spikes(), patterns

    def run(self, currents_pa: Floats, steps: int) -> Ints:
        """Run a block for each row of currents, and return a row of spike patterns for each."""
        assert self.model.levels
        patterns = np.empty((len(currents_pa), self.model.size), np.int64)
        if len(self._raster) != steps:
            self._raster = aligned_zeros((steps, self._raster.shape[1]), bool)
        self.saturations += _run_pulses(self.cells, self.model.levels(currents_pa), self._raster, patterns)
        return patterns


def _lay_out(model: FixedCube, counted_steps: int, prefers_matrix: bool) -> Cells:
    now = model.activity
    size = model.size
    values = np.zeros((_CARRIED + 1, size), np.int64)
    values[:_FED] = now.current, now.voltage, now.arriving, model.biases << LIF_SHIFT, (1 << DECAY_BITS) - model.dvs
    values[_CARRIED, : model.inputs] = now.carried_counts
    dense = not model.stdp and model.weight_exp >= 0 and prefers_matrix
    matrix = np.zeros((size * dense, size), np.int64)
    if dense:
        np.add.at(matrix, (model.sources, model.targets), model.weights << model.weight_exp)
    projection = np.zeros((0, size)) if model.projection is None else model.projection.T
    return Cells(
        values=padded(values, GROUP, np.int32),
        du=int(model.du),
        vth=int(model.vth),
        counted_steps=counted_steps,
        waiting=now.waiting.astype(np.int64, order="C"),
        projection=padded(projection, GROUP, np.int16),
        projected=np.zeros(model.features, np.int64),
        sending=np.zeros(model.features, np.uint32),
        matrix=padded(matrix, GROUP, np.int32),
        spike_words=np.zeros(-(-size // GROUP), np.int64),
        fired=np.zeros(size, np.uint32),
    )


@in_place
def _feed(cells: Cells, levels: Ints, row: int) -> None:
    """Set what the input adds to each neuron in a step."""
    values, projected = cells.values, cells.projected
    if not len(cells.projection):
        for cell in range(len(projected)):
            values[_FED, cell] = INPUT_WEIGHT * levels[row, cell]
        return
    changes = 0
    for feature in range(len(projected)):
        changes |= projected[feature] ^ levels[row, feature]
    if not changes:  # the input is held for a block, so most steps repeat the one before
        return
    for feature in range(len(projected)):
        projected[feature] = levels[row, feature]
    _project(cells, projected)


@numba.njit(cache=True, inline="always")
def _project(cells: Cells, levels: Ints) -> None:
    values, width, count = cells.values, cells.values.shape[1], np.uint64(0)
    for feature in range(len(levels)):  # with no branch, since which units are silent cannot be foreseen
        cells.sending[count] = feature
        count += np.uint64(levels[feature] != 0)
    for first in range(0, width, GROUP):
        sums = zeros(np.int16, GROUP)  # as on the chip; the quantiser has checked the worst case
        for index in range(count):
            feature = cells.sending[index]
            sums = sums + load(cells.projection, feature * width + first, GROUP) * levels[feature]
        store(values, _FED * width + first, cast(sums, np.int32) * INPUT_WEIGHT)


@numba.njit(cache=True, inline="always")
def _add_rows(cells: Cells) -> None:
    width = cells.values.shape[1]
    for first in range(0, width, GROUP):
        arriving = zeros(np.int32, GROUP)
        for group, bits in enumerate(cells.spike_words):
            while bits:
                arriving = arriving + load(cells.matrix, (group * GROUP + trailing_zeros(bits)) * width + first, GROUP)
                bits &= bits - 1
        store(cells.values, _ARRIVING * width + first, arriving)


@in_place
def _list_fired(cells: Cells) -> int:
    """List the neurons that fired in `cells.fired`, and return how many they are."""
    count = 0
    for group, bits in enumerate(cells.spike_words):
        while bits:
            cells.fired[count] = group * GROUP + trailing_zeros(bits)
            count, bits = count + 1, bits & (bits - 1)
    return count


@numba.njit(cache=True, inline="always")
def _advance(cells: Cells, raster: Bools, step: int, fed: bool, tally: int, bit: int) -> int:
    """Advance all neurons by a step, and return how many values overflowed. Each spike adds 2**bit to row `tally`."""
    values, width, overflows = cells.values, raster.shape[1], 0
    for first in range(0, width, GROUP):
        current, voltage, spikes, lost = advance_group(
            load(values, _ARRIVING * width + first, GROUP)
            + (load(values, _FED * width + first, GROUP) & -np.int32(fed)),
            load(values, _CURRENT * width + first, GROUP),
            load(values, _VOLTAGE * width + first, GROUP),
            cells.du,
            load(values, _KEPT * width + first, GROUP),
            cells.vth,
            load(values, _BIAS * width + first, GROUP),
        )
        store(values, _CURRENT * width + first, current)
        store(values, _VOLTAGE * width + first, voltage)
        at = tally * width + first
        store(values, at, load(values, at, GROUP) + (cast(spikes, np.int32) << bit))
        store(raster, step * width + first, spikes)
        overflows += lost
        cells.spike_words[first // GROUP] = as_bits(spikes)
    return overflows


@in_place
def run_block(cells: Cells, wiring: Wiring, levels: Ints, chances: Floats, raster: Bools, counts: Ints) -> int:
    """Run a block: fill `raster` and `counts`, and return how many values overflowed.

    The last row of `levels` is held for the rest of the block.
    """
    values, waiting = cells.values, cells.waiting
    (steps, width), delay, overflows = raster.shape, len(waiting), 0
    for cell in range(width):
        values[_COUNTED, cell], values[_CARRIED, cell] = values[_CARRIED, cell], 0
    for step in range(steps):
        if step < delay + len(levels):
            _feed(cells, waiting if step < delay else levels, step if step < delay else step - delay)
        tally = _COUNTED if step < cells.counted_steps else _CARRIED
        overflows += _advance(cells, raster, step, True, tally, 0)
        if len(cells.matrix):
            _add_rows(cells)
        else:
            pass_on(wiring, raster[step], cells.fired[: _list_fired(cells)], chances, step, values[_ARRIVING])
    for row in range(delay):
        source, at = (waiting, steps + row) if steps + row < delay else (levels, steps + row - delay)
        at = min(at, len(source) - 1)
        for feature in range(waiting.shape[1]):
            waiting[row, feature] = source[at, feature]
    for cell in range(len(counts)):
        counts[cell] = values[_COUNTED, cell]
    return overflows


@in_place
def _run_pulses(cells: Cells, levels: Ints, raster: Bools, patterns: Ints) -> int:
    """Run a block for each row of `levels`, fill that row of `patterns`, and return how many values overflowed.

    `raster` is left with the spikes of the last block.
    """
    values, overflows = cells.values, 0
    for block in range(len(levels)):
        _project(cells, levels[block])
        for cell in range(values.shape[1]):
            values[_COUNTED, cell] = 0
        for step in range(len(raster)):
            overflows += _advance(cells, raster, step, step == INPUT_DELAY_STEPS, _COUNTED, step)
            _add_rows(cells)
        for cell in range(patterns.shape[1]):
            patterns[block, cell] = values[_COUNTED, cell]
    return overflows
