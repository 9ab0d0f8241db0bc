"""The cube's synapses one by one, and Loihi's learning engine as Lava models it."""

from typing import NamedTuple

import numba
import numpy as np

from compile.cube import FRACTION_BITS, PRODUCT_SHIFT, FixedCube, StdpRule
from compile.kernels.arithmetic import clamp, in_place, shifted
from compile.words import TRACE_MAX, WEIGHT_MAX
from reference.arrays import Bools, Floats, Ints

# Lava's bounds on the learning accumulator; the lower is one beyond 16 bits.
SUM_MIN, SUM_MAX = -(2**15) - 1, 2**15 - 1
_DRAWN_AHEAD = 1024


class RoundingStreams:
    """Draws the random numbers with which Lava rounds traces and weights: one a step, for all synapses."""

    def __init__(self, rule: StdpRule) -> None:
        # Lava draws once on starting; then, each step, twice per trace and once for the weights,
        # whose seed it fixes at 2.
        self.streams = [
            (np.random.Generator(np.random.PCG64(seed).advance(1 + draws * rule.steps_run)), draws)
            for seed, draws in ((rule.seed, 2), (rule.seed + 2, 2), (2, 1))
        ]
        self._ahead = np.empty((0, 3))

    def draw(self, steps: int) -> Floats:
        """Return a row for each step, with columns for the pre-synaptic traces, post-synaptic traces and weights."""
        if len(self._ahead) < steps:
            more = [rng.random(draws * (steps + _DRAWN_AHEAD))[draws - 1 :: draws] for rng, draws in self.streams]
            self._ahead = np.concatenate([self._ahead, np.column_stack(more)])
        drawn, self._ahead = self._ahead[:steps], self._ahead[steps:]
        return drawn


class Wiring(NamedTuple):
    """Holds the cube's synapses and their learning state, as the kernels take them.

    Indices are unsigned, which spares numba's test for those that count from the end.
    """

    sources: Ints
    targets: Ints
    first_outgoing: Ints  # per neuron
    first_incoming: Ints
    incoming: Ints  # the synapses, sorted by target
    inhibitory: Ints
    ceilings: Ints
    weights: Ints
    weight_exp: int
    sums: Ints  # (2, neurons): excitatory and inhibitory are shifted apart
    traces: Ints  # (2, neurons): pre- and post-synaptic
    decayed_wholes: Ints  # by a trace's value, what is left of it after a step
    decayed_fractions: Floats
    impulse: int  # 0 without STDP
    mantissa: int
    shift: int


def wire(model: FixedCube) -> Wiring:
    """Return the cube's synapses, indexed by source and by target."""
    incoming = np.argsort(model.targets, kind="stable")
    cells = np.arange(model.size + 1)
    rule = model.stdp
    fractions, wholes = np.modf(np.arange(TRACE_MAX + 1) * np.exp(-1 / (rule.trace_tau_steps if rule else 1)))
    return Wiring(
        sources=model.sources.astype(np.uint32),
        targets=model.targets.astype(np.uint32),
        first_outgoing=np.searchsorted(model.sources, cells).astype(np.uint32),
        first_incoming=np.searchsorted(model.targets[incoming], cells).astype(np.uint32),
        incoming=incoming.astype(np.uint32),
        inhibitory=model.inhibitory.astype(np.uint8),
        ceilings=model.ceilings.astype(np.int64),
        weights=model.weights.astype(np.int64),
        weight_exp=int(model.weight_exp),
        sums=np.zeros((2, model.size), np.int64),
        traces=np.array([model.activity.pre_trace, model.activity.post_trace], np.uint8),
        decayed_wholes=wholes.astype(np.uint8),
        decayed_fractions=fractions,
        impulse=int(rule.impulse) if rule else 0,
        mantissa=int(rule.mantissa) if rule else 0,
        shift=int(rule.shift) if rule else 0,
    )


@numba.njit(cache=True, inline="always")
def _add_product(total: int, product: int, shift: int) -> int:
    return clamp(total + clamp((product >> PRODUCT_SHIFT) << shift, SUM_MIN, SUM_MAX), SUM_MIN, SUM_MAX)


@numba.njit(cache=True)
def _after_post(total: int, weight: int, ceiling: int, gain: int, shift: int) -> int:
    return _add_product(_add_product(total, -gain * weight, shift), gain * ceiling, shift)


@numba.njit(cache=True)
def _as_weight(total: int, threshold: int, inhibitory: int) -> int:
    weight = (total >> FRACTION_BITS) + (threshold < total & ((1 << FRACTION_BITS) - 1))
    return clamp(weight, -WEIGHT_MAX * inhibitory, WEIGHT_MAX - WEIGHT_MAX * inhibitory)


@in_place
def pass_on(wiring: Wiring, spikes: Bools, fired: Ints, chances: Floats, step: int, arriving: Ints) -> None:
    """Deliver one step's spikes to their targets, and then let them change the weights.

    The spikes are given both as flags and as a list of neurons.
    """
    weights, targets, inhibitory, sums = wiring.weights, wiring.targets, wiring.inhibitory, wiring.sums
    traces, impulse, mantissa, shift = wiring.traces, wiring.impulse, wiring.mantissa, wiring.shift
    for side in range(2 if impulse else 0):
        chance = chances[step, side]
        for cell in range(traces.shape[1]):
            trace = traces[side, cell]
            decayed = np.int64(wiring.decayed_wholes[trace]) + (chance < wiring.decayed_fractions[trace])
            traces[side, cell] = min(decayed + impulse * spikes[cell], TRACE_MAX)
    threshold = int(chances[step, 2] * (1 << FRACTION_BITS)) if impulse else 0
    for cell in fired:
        for synapse in range(wiring.first_outgoing[cell], wiring.first_outgoing[cell + 1]):
            weight, target = weights[synapse], targets[synapse]
            sums[inhibitory[synapse], target] += weight
            if not impulse:
                continue
            total = _add_product(weight << FRACTION_BITS, -mantissa * traces[1, target] * weight, shift)
            if spikes[target]:
                total = _after_post(total, weight, wiring.ceilings[synapse], mantissa * traces[0, cell], shift)
                total = _add_product(total, mantissa * impulse * weight, shift)
            weights[synapse] = _as_weight(total, threshold, inhibitory[synapse])
    for cell in fired[: len(fired) if impulse else 0]:
        for index in range(wiring.first_incoming[cell], wiring.first_incoming[cell + 1]):
            synapse = wiring.incoming[index]
            weight, source = weights[synapse], wiring.sources[synapse]
            # Where the source fired too, the loop above has done it all. With no gain, the weight stays.
            gain = mantissa * traces[0, source] * (1 - spikes[source])
            total = _after_post(weight << FRACTION_BITS, weight, wiring.ceilings[synapse], gain, shift)
            weights[synapse] = _as_weight(total, threshold, inhibitory[synapse])
    for cell in range(sums.shape[1]):
        arriving[cell] = shifted(sums[0, cell], wiring.weight_exp) + shifted(sums[1, cell], wiring.weight_exp)
        sums[0, cell] = sums[1, cell] = 0
