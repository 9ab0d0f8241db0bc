"""The spiking network forward and backward through time. Voltages count in thresholds.

It is written out because spikes are rare: following them is several times faster than JAX's dense products, which a
test holds it against. A spike has no useful derivative, so that of a fast sigmoid stands in for it. No gradient passes
through the reset.
"""

from typing import NamedTuple

import numba
import numpy as np

from reference.arrays import Floats

# Of the sigmoid. With a flatter one, the gradient blows up on its way back through the synapses.
STEEPNESS = np.float32(6.0)
_ZERO, _ONE = np.float32(0), np.float32(1)


class Dynamics(NamedTuple):
    """All in float32, and per neuron but for the synapses [source, target]. Also the shape of their gradients."""

    synapses: Floats
    bias: Floats  # in each step
    membrane_decay: Floats
    trace_decay: Floats


class Run(NamedTuple):
    voltages: Floats  # (blocks, steps, windows, neurons), before the reset
    traces: Floats  # (blocks, windows, neurons), as the readout sees them
    trace_slopes: Floats  # their derivatives by their own decay
    spikes: Floats  # per neuron, in all


def empty_run(blocks: int, steps: int, windows: int, neurons: int) -> Run:
    shapes = (blocks, steps, windows, neurons), (blocks, windows, neurons), (blocks, windows, neurons), neurons
    return Run(*(np.empty(shape, np.float32) for shape in shapes))


@numba.njit(cache=True, fastmath=True, nogil=True)
def forward(net: Dynamics, pulses: Floats, kept: Floats, input_step: int, read_step: int, run: Run) -> None:
    """`pulses` (blocks, windows, neurons) arrive in `input_step`. Where `kept` is 0, a block starts from rest."""
    synapses, bias, membrane_decay, trace_decay = net
    blocks, steps, windows, size = run.voltages.shape
    run.spikes[:] = 0
    for window in range(windows):
        voltage, arriving = np.zeros(size, np.float32), np.zeros(size, np.float32)
        trace, slope = np.zeros(size, np.float32), np.zeros(size, np.float32)
        for block in range(blocks):
            if not kept[block, window]:
                voltage[:], arriving[:], trace[:], slope[:] = 0, 0, 0, 0
            for step in range(steps):
                reached = run.voltages[block, step, window]
                if step == input_step:
                    for i in range(size):
                        arriving[i] += pulses[block, window, i]
                fired = 0
                for i in range(size):
                    value = membrane_decay[i] * voltage[i] + arriving[i] + bias[i]
                    fires = value > _ONE
                    reached[i], voltage[i], arriving[i] = value, _ZERO if fires else value, _ZERO
                    fired += fires
                for i in range(size):
                    slope[i] = trace_decay[i] * slope[i] + trace[i]
                    trace[i] = trace_decay[i] * trace[i] + (_ONE if reached[i] > _ONE else _ZERO)
                for source in range(size if fired else 0):
                    if reached[source] > _ONE:
                        run.spikes[source] += 1
                        for i in range(size):
                            arriving[i] += synapses[source, i]
                if step == read_step:
                    for i in range(size):
                        run.traces[block, window, i], run.trace_slopes[block, window, i] = trace[i], slope[i]


@numba.njit(cache=True, fastmath=True, nogil=True, error_model="numpy")
def backward(
    net: Dynamics, kept: Floats, input_step: int, read_step: int, run: Run, by_traces: Floats, by_spikes: Floats
) -> tuple[Dynamics, Floats]:
    """From the loss's gradient by each trace that was read, and by a spike of each neuron, to `net` and the pulses."""
    synapses, _, membrane_decay, trace_decay = net
    blocks, steps, windows, size = run.voltages.shape
    by_synapses, backwards = np.zeros_like(synapses), np.ascontiguousarray(synapses.T)
    by_bias, by_membrane, by_decay = np.zeros_like(by_spikes), np.zeros_like(by_spikes), np.zeros_like(by_spikes)
    by_voltage, by_trace = np.zeros_like(by_traces[0]), np.zeros_like(by_traces[0])  # of the step after
    by_pulses = np.empty_like(by_traces)
    for block in range(blocks - 1, -1, -1):
        for step in range(steps - 1, -1, -1):
            onward = by_voltage @ backwards
            for window in range(windows):
                reached, later, trace = run.voltages[block, step, window], by_voltage[window], by_trace[window]
                fired = 0
                for i in range(size):
                    fired += reached[i] > _ONE
                    by_membrane[i] += _ZERO if reached[i] > _ONE else later[i] * reached[i]
                    trace[i] *= trace_decay[i]
                for source in range(size if fired else 0):
                    if reached[source] > _ONE:
                        for i in range(size):
                            by_synapses[source, i] += later[i]
                if step == read_step:
                    for i in range(size):
                        trace[i] += by_traces[block, window, i]
                        by_decay[i] += by_traces[block, window, i] * run.trace_slopes[block, window, i]
                for i in range(size):
                    distance = _ONE + STEEPNESS * abs(reached[i] - _ONE)
                    by_spike = (trace[i] + onward[window, i] + by_spikes[i]) / (distance * distance)
                    later[i] = by_spike + (_ZERO if reached[i] > _ONE else membrane_decay[i] * later[i])
                for i in range(size):
                    by_bias[i] += later[i]
                if step == input_step:
                    for i in range(size):
                        by_pulses[block, window, i] = later[i]
                if step == 0 and not kept[block, window]:
                    later[:], trace[:] = 0, 0
    return Dynamics(by_synapses, by_bias, by_membrane, by_decay), by_pulses
