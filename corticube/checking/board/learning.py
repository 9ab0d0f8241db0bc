"""The learning engine. A chip draws its own random numbers, so each weight is held to the spread of the rule."""

import numpy as np

from compile.circuits import LIF, Connection, Plasticity, Population, diagonal
from compile.cube import StdpRule
from compile.words import LIF_SHIFT, TRACE_MAX, WEIGHT_MAX
from corticube.checking.board.assumption import IN, OUT, ChipOutputs, Observation, Trial, compare, experiment, padded
from corticube.checking.board.neurons import FORGETFUL
from reference.arrays import Bools, Floats, Ints

_SIGNS = {"excitatory": 1, "inhibitory": -1}
_DRAWS = 500
# A sound chip strays this far from the mean less than once in a million weights.
_DEVIATIONS = 5
# For the last rounding, and for the low bits that the engine drops from a product.
_SLACK = 1.5


def plastic_synapses() -> Trial:
    """The first neuron fires once. The others never do, so nothing is learned, and their current is the weight."""
    column, exponent, size = np.array([0, 1, 100, WEIGHT_MAX]), 3, 8
    neurons = Population(LIF, size, parameters=FORGETFUL | {"vth": 16 * WEIGHT_MAX})
    connections = {"drive": Connection(IN, diagonal(WEIGHT_MAX, (size, 1)), OUT)}
    expected = np.concatenate([column, -column])
    for name, sign in _SIGNS.items():
        weights = np.outer(expected * (sign * expected > 0), np.eye(size, dtype=int)[0])
        plasticity = Plasticity(_rule(4, 0, 12), weights, np.zeros(size, int), np.zeros(size, int))
        connections[name] = Connection(OUT, weights, OUT, exponent=exponent, inhibitory=sign < 0, plasticity=plasticity)
    graph = experiment(padded([[32]]), {OUT: neurons}, connections, (), (f"{OUT}.u",))
    return Trial(graph, lambda outputs: compare(outputs[f"{OUT}.u"] >> LIF_SHIFT, expected << exponent, "currents"))


def learning_rule() -> Trial:
    """One pair of spikes per synapse, at most a step apart, with traces that hardly decay."""
    cases = [(lag, *synapse) for lag in (-1, 0, 1) for synapse in ((20, WEIGHT_MAX), (100, 120), (200, WEIGHT_MAX))]
    return _pairings(_rule(impulse=63, shift=4, tau_steps=100), cases, period=4, repeats=1)


def trace_decay() -> Trial:
    cases = [(lag, 0 if lag > 0 else WEIGHT_MAX, WEIGHT_MAX) for lag in (-12, -6, -3, 3, 6, 12)]
    return _pairings(_rule(impulse=63, shift=4, tau_steps=12), cases, period=14, repeats=1)


def weight_rounding() -> Trial:
    """Each pairing is worth a quarter of a weight step, so only random rounding adds them up."""
    return _pairings(_rule(impulse=4, shift=0, tau_steps=1), [(0, 0, WEIGHT_MAX)], period=2, repeats=200)


def trace_rounding() -> Trial:
    """A trace of 4 loses a third of a unit a step: rounded down it is soon gone, and to the nearest it stays."""
    return _pairings(_rule(impulse=4, shift=3, tau_steps=12), [(8, 0, WEIGHT_MAX)], period=24, repeats=30)


def _rule(impulse: int, shift: int, tau_steps: int) -> StdpRule:
    return StdpRule(impulse=impulse, mantissa=1, shift=shift, trace_tau_steps=tau_steps, seed=0, steps_run=0)


def _pairings(rule: StdpRule, cases: list[tuple[int, int, int]], period: int, repeats: int) -> Trial:
    """A case is the steps from the pre- to the post-synaptic spike, the first weight and the ceiling.

    Each gets two neurons of one population, joined by a synapse of either sign, as in the cube.
    """
    lags, first, ceilings = np.array(cases).T
    count, size = len(cases), 2 * len(cases)
    fire_steps = np.concatenate([np.maximum(-lags, 0), np.maximum(lags, 0)])
    spikes = np.arange(period * repeats)[:, None] % period == fire_steps
    sources, targets = np.arange(count), count + np.arange(count)

    def matrix(values: Floats | Ints) -> Floats:
        full = np.zeros((size, size))
        full[targets, sources] = values
        return full

    # The drive is far above the threshold, and what the synapses deliver is far below.
    neurons = Population(LIF, size, parameters=FORGETFUL | {"vth": 4 * WEIGHT_MAX})
    connections = {"drive": Connection(IN, diagonal(WEIGHT_MAX, (size, size)), OUT)}
    for name, sign in _SIGNS.items():
        plasticity = Plasticity(rule, matrix(sign * ceilings).astype(int), np.zeros(size, int), np.zeros(size, int))
        weights = matrix(sign * first).astype(int)
        connections[name] = Connection(OUT, weights, OUT, inhibitory=sign < 0, plasticity=plasticity)
    reads = tuple(f"{name}.weights" for name in _SIGNS)
    graph = experiment(np.pad(8 * spikes, ((0, 2), (0, 0))), {OUT: neurons}, connections, (), reads)

    def judge(outputs: ChipOutputs) -> Observation:
        outcomes = _learn(rule, spikes[:, sources], spikes[:, targets], first, ceilings)
        # Where there is no synapse, the weight has to stay at exactly zero.
        mean, margin = matrix(outcomes.mean(axis=0)), matrix(_DEVIATIONS * outcomes.std(axis=0) + _SLACK)
        expected = np.array([sign * mean for sign in _SIGNS.values()])
        seen = np.array([outputs[name] for name in reads])
        excess = np.abs(seen - expected) - margin
        held = bool(excess.max() <= 0)
        worst = np.unravel_index(np.where(held & (margin == 0), -np.inf, excess).argmax(), excess.shape)
        example = f"{seen[worst]} for {expected[worst]:.0f} +- {margin[worst[1:]]:.0f}"
        if held:
            return Observation(True, f"all {size} weights in range, the worst {example}")
        return Observation(False, f"{np.count_nonzero(excess > 0)} weights out of range, the worst {example}")

    return Trial(graph, judge)


def _learn(rule: StdpRule, pre: Bools, post: Bools, first: Ints, ceilings: Ints) -> Floats:
    """The last weights under `StdpRule`'s equations, in many runs that round at random."""
    rng = np.random.default_rng(0)

    def at_random(values: Floats) -> Floats:
        return np.floor(values + rng.random(values.shape))

    weights = np.tile(first.astype(float), (_DRAWS, 1))
    x, y = np.zeros((2, *weights.shape))
    gain, kept = rule.rate / rule.impulse, np.exp(-1 / rule.trace_tau_steps)
    for pre_fired, post_fired in zip(pre, post, strict=True):
        x, y = np.minimum(at_random(kept * x) + rule.impulse * pre_fired, TRACE_MAX), at_random(kept * y)
        weights = at_random(weights + gain * (post_fired * x * (ceilings - weights) - pre_fired * y * weights))
        y = np.minimum(y + rule.impulse * post_fired, TRACE_MAX)
    return weights
