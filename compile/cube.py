"""The cube in Loihi's integers, with Guetig's STDP as a rule for its learning engine."""

import copy
import itertools
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from compile import words
from compile.words import TRACE_MAX, DoesNotFitError, WordUse, require_fit, rounded
from reference.arrays import Floats, Ints
from reference.cube import CURRENT_DELAY_STEPS, CubeModel, PulsedCube, as_pulse, population_of
from reference.network_kind import NetworkKind
from reference.projection import Levels, Projection

# The engine drops 5 bits of a trace times a weight, and keeps 7 bits below a weight's lowest.
PRODUCT_SHIFT = 5
FRACTION_BITS = 7
RATE_TOLERANCE = 0.15
STAGE = "cube"
# NEST's synaptic current reaches the voltage a step later than Loihi's, so the host waits that step too.
INPUT_DELAY_STEPS = CURRENT_DELAY_STEPS + 1
# Even, so that the input can share a matrix with weights of both signs, as netx demands.
INPUT_WEIGHT = 2
_DECAY_UNITY = 1 << words.DECAY_BITS
_DECAY_TOLERANCE = 0.02


@dataclass(frozen=True)
class StdpRule:
    """Holds Guetig's STDP as a rule for Loihi's learning engine.

    With x and y the traces, and each synapse's ceiling held in its tag::

        on a post-synaptic spike   w += gain * x * (ceiling - w)
        on a pre-synaptic spike    w -= gain * y * w

    When both fall in one step, y leaves out that step's spike: NEST counts the pair as pre before post.
    """

    impulse: int  # what a spike adds to its trace
    mantissa: int
    shift: int
    trace_tau_steps: int
    seed: int
    steps_run: int  # the position in the random streams that round traces and weights

    @property
    def rate(self) -> float:
        """Return the learning rate that the rule's integers amount to."""
        return self.impulse * self.mantissa * 2.0 ** (self.shift - PRODUCT_SHIFT - FRACTION_BITS)


def quantise_stdp(cube: CubeModel, seed: int) -> StdpRule:
    """Return the rule that is nearest in rate, among those whose traces hold a neuron that fires in every step."""
    tau_steps = max(1, round(cube.stdp_tau_ms / cube.step_ms))
    largest_impulse = int(np.clip(-TRACE_MAX * np.expm1(-1 / tau_steps), 1, TRACE_MAX // 2))
    rules = (
        StdpRule(impulse, mantissa, shift, tau_steps, seed, steps_run=0)
        for impulse, mantissa, shift in itertools.product(range(largest_impulse, 0, -1), (1, 3, 5, 7), range(8))
    )
    rule = min(rules, key=lambda rule: abs(np.log(rule.rate / cube.stdp_rate)))
    if abs(rule.rate / cube.stdp_rate - 1) > RATE_TOLERANCE:
        raise DoesNotFitError(
            f"cube: Loihi's learning engine cannot express cube.stdp_rate = {cube.stdp_rate:g}. "
            f"Train with its nearest rate, {rule.rate:.3g}."
        )
    return rule


@dataclass(frozen=True)
class FixedCubeActivity:
    """Holds the state that the integer cube carries from one block to the next."""

    current: Ints
    voltage: Ints
    arriving: Ints  # the input that last step's spikes bring
    waiting: Ints  # (INPUT_DELAY_STEPS, features)
    pre_trace: Ints
    post_trace: Ints
    carried_counts: Ints

    @staticmethod
    def rest(size: int, inputs: int, features: int) -> "FixedCubeActivity":
        shapes = (size, size, size, (INPUT_DELAY_STEPS, features), size, size, inputs)
        return FixedCubeActivity(*(np.zeros(shape, np.int64) for shape in shapes))


@dataclass(frozen=True)
class FixedCube:
    """Holds the cube in Loihi's integers.

    In each step, with divisions truncating toward zero::

    u = u * (4095 - du) / 4096 + 64 * (2 * input + weights of last step's spikes << weight_exp)
    v = v * (4096 - dv) / 4096 + u + 64 * bias;  spike and v = 0 where v > 64 * vth

    With a `projection`, a neuron's input is its row of that times the features' levels.
    """

    kind: ClassVar[NetworkKind] = NetworkKind.RESERVOIR

    sources: Ints
    targets: Ints
    inhibitory: Ints  # 1 or 0 per synapse; a ceiling may round to zero and lose its sign
    ceilings: Ints
    weights: Ints
    weight_exp: int  # negative only in file format 1, where the sum is rounded down
    du: int
    dv: int
    vth: int
    biases: Ints  # per neuron
    input_max: int
    pa_per_input: float
    pa_per_weight: float
    stdp: StdpRule | None
    activity: FixedCubeActivity
    projection: Ints | None = None  # (neurons, features)
    levels: Levels | None = None

    @property
    def dv_per_population(self) -> Ints:
        """Return the `dv` of each population. This cube has only one."""
        return np.array([self.dv])

    @property
    def dvs(self) -> Ints:
        """Return the `dv` of each neuron."""
        losses = self.dv_per_population
        return losses[population_of(self.size, len(losses))]

    @property
    def size(self) -> int:
        return len(self.activity.voltage)

    @property
    def inputs(self) -> int:
        return len(self.activity.carried_counts)

    @property
    def features(self) -> int:
        """Return how many values the cube is sent in a step."""
        return self.activity.waiting.shape[1]

    def levels_of(self, currents_pa: Floats) -> Ints:
        """Return the integer input levels that stand for these currents."""
        return self.levels(currents_pa) if self.levels else rounded(currents_pa / self.pa_per_input)

    def encode(self, currents_pa: Floats) -> Ints:
        """Return the integers (steps, features) that the cube is sent for a block's currents."""
        return self.levels_of(currents_pa)

    def input_range(self) -> tuple[int, int]:
        """Return the most that the input can lower and raise a neuron's current, in any order of arrival."""
        if self.levels is None or self.projection is None:
            return 0, INPUT_WEIGHT * self.input_max
        ends = INPUT_WEIGHT * np.array([self.projection * self.levels.lowest, self.projection * self.levels.highest])
        return -int(ends.min(axis=0).sum(axis=1).min()), int(ends.max(axis=0).sum(axis=1).max())

    def at_rest(self) -> "FixedCube":
        return replace(self, activity=FixedCubeActivity.rest(self.size, self.inputs, self.features))


@dataclass(frozen=True)
class FixedPulsedCube(FixedCube):
    """Holds a pulsed cube in integers. It gets a block's levels in one step, and has a `dv` for each population."""

    kind: ClassVar[NetworkKind] = NetworkKind.RSNN

    population_dv: Ints = field(kw_only=True)  # `dv` is the least of them

    @property
    def dv_per_population(self) -> Ints:
        return self.population_dv

    def encode(self, currents_pa: Floats) -> Ints:
        return as_pulse(self.levels_of(currents_pa))


def quantise_cube(cube: CubeModel, current_max_pa: float, seed: int) -> tuple[FixedCube, list[WordUse]]:
    """Return the integer cube for one that counts its spikes, and how full its words are."""
    assert cube.kind is FixedCube.kind
    return _on_finest_scale(cube, current_max_pa, seed)


def quantise_pulsed_cube(cube: PulsedCube, current_max_pa: float, seed: int) -> tuple[FixedPulsedCube, list[WordUse]]:
    """Return the integer cube for a pulsed one, and how full its words are."""
    fixed, uses = _on_finest_scale(cube, current_max_pa, seed)
    return FixedPulsedCube(**vars(fixed), population_dv=_dv_per_population(cube)), uses


def _dv_per_population(cube: CubeModel) -> Ints:
    losses = [_loss_per_step(decay, "cube.tau_membrane_ms") for decay in cube.decay_per_population]
    return np.minimum(losses, _DECAY_UNITY - 1)


def _on_finest_scale(cube: CubeModel, current_max_pa: float, seed: int) -> tuple[FixedCube, list[WordUse]]:
    """Quantise what all cubes have in common, on the finest scale at which nothing can overflow.

    A plastic cube's largest ceiling fills its 8 bits. A frozen cube has even weights and no exponent, so that
    netx can carry it unchanged. Very weak weights get coarser steps in place of a negative exponent, so that no
    synapse of the cube rounds. A projection has had its scale since training.
    """
    stdp = quantise_stdp(cube, seed) if cube.stdp_rate and len(cube.sources) else None
    ceilings_pa, grain = (cube.ceilings_pa, 1) if stdp else (cube.weights_pa, 2)
    finest = (words.peak(ceilings_pa) or current_max_pa / 100) / (words.WEIGHT_MAX // grain * grain)
    scales = [(finest, weight_exp) for weight_exp in range(words.WEIGHT_EXPONENTS[-1] if stdp else 0, 0, -1)]
    scales += [(finest * 2**coarser, 0) for coarser in range(9 if stdp else 8)]
    if cube.projection:
        scales = [(cube.projection.weight_step_pa * (1 - cube.synapse_decay) / INPUT_WEIGHT, 0)]
    dvs = _dv_per_population(cube)
    for pa_per_weight, weight_exp in scales:
        pa_per_activation = pa_per_weight / 2.0**weight_exp
        pa_per_input = INPUT_WEIGHT * pa_per_activation / (1 - cube.synapse_decay)
        fixed = FixedCube(
            sources=cube.sources.copy(),
            targets=cube.targets.copy(),
            inhibitory=(cube.ceilings_pa < 0).astype(np.int64),
            ceilings=grain * rounded(ceilings_pa / pa_per_weight / grain),
            weights=grain * rounded(cube.weights_pa / pa_per_weight / grain),
            weight_exp=weight_exp,
            du=_loss_per_step(cube.synapse_decay, "cube.tau_synapse_ms") - 1,
            dv=int(dvs.min()),
            vth=round(cube.threshold_mv / cube.mv_per_pa / pa_per_activation),
            biases=rounded(cube.background_mv / cube.mv_per_pa / pa_per_activation),
            input_max=round(current_max_pa / pa_per_input),
            pa_per_input=pa_per_input,
            pa_per_weight=pa_per_weight,
            stdp=stdp,
            activity=FixedCubeActivity.rest(cube.size, cube.inputs, cube.features),
        )
        if projection := cube.projection:
            fixed = _with_projection(fixed, projection)
        uses = _word_uses(fixed, cube)
        if all(use.fits for use in uses):
            break
    require_fit(uses)
    if fixed.vth < 100:
        raise DoesNotFitError(
            f"{STAGE}: beside weights this large the threshold is only {fixed.vth} steps, and 100 are needed. "
            "Lower cube.weight_max_pa or raise cube.threshold_mv."
        )
    return fixed, uses


def _with_projection(fixed: FixedCube, projection: Projection) -> FixedCube:
    halves = rounded(projection.weights / projection.weight_step_pa)
    levels = copy.deepcopy(projection.levels)
    used = INPUT_WEIGHT * int(words.peak(halves))
    scale = projection.weight_step_pa / INPUT_WEIGHT
    require_fit([WordUse(STAGE, "projection (pA)", scale, used, words.MIXED_WEIGHT_MAX, "Train it again.")])
    input_max = int(np.max(levels.highest - levels.lowest))  # a held input is sent as its changes
    return replace(fixed, projection=halves.astype(np.int8), levels=levels, input_max=input_max)


def _loss_per_step(decay: float, setting: str) -> int:
    exact = (1 - decay) * _DECAY_UNITY
    if abs(round(exact) / exact - 1) > _DECAY_TOLERANCE:
        raise DoesNotFitError(
            f"{STAGE}: {setting} is too long for a 12-bit decay ({exact:.1f} in 4096 a step). "
            "Lower it, or raise cube.step_ms."
        )
    return round(exact)


def _word_uses(fixed: FixedCube, cube: CubeModel) -> list[WordUse]:
    def all_firing(synapses: Ints) -> float:
        if cube.projection and not fixed.stdp:  # with all pairs joined, full words would leave no room for the input
            return float(np.bincount(fixed.targets, synapses * np.abs(fixed.weights), minlength=1).max() + 1)
        # Random rounding can carry a weight past its ceiling, so each counts as a full word.
        fan_in = np.bincount(fixed.targets[synapses == 1], minlength=1).max()
        return float(fan_in * words.WEIGHT_MAX * 2.0**fixed.weight_exp + 1)

    gain = (1 << words.LIF_SHIFT) * _DECAY_UNITY / (fixed.du + 1)
    lowered, raised = fixed.input_range()
    rising = raised + all_firing(1 - fixed.inhibitory)
    falling = lowered + all_firing(fixed.inhibitory)
    bias = int(words.peak(fixed.biases))
    # A projection's worst case would sink the voltage to the end of its word, where it saturates and does no harm.
    sunk = 0 if cube.projection else gain * falling * _DECAY_UNITY / fixed.dv
    voltage = max((fixed.vth << words.LIF_SHIFT) + (bias << words.LIF_SHIFT) + gain * rising, sunk)
    mv_per_step = cube.threshold_mv / max(fixed.vth, 1) / (1 << words.LIF_SHIFT)
    weaker = "Lower cube.neighbours or frontend.current_max_pa, or raise cube.weight_max_pa."
    rows = [
        ("weight (pA)", fixed.pa_per_weight, words.peak(fixed.ceilings), words.WEIGHT_MAX),
        ("input (pA)", fixed.pa_per_input / INPUT_WEIGHT, max(rising, falling), words.LIF_INPUT_MAX),
        ("threshold (mV)", mv_per_step * (1 << words.LIF_SHIFT), fixed.vth, words.THRESHOLD_MAX),
        ("current (mV a step)", mv_per_step, gain * max(rising, falling), words.STATE_MAX),
        ("voltage (mV)", mv_per_step, voltage, words.STATE_MAX),
    ]
    uses = [WordUse(STAGE, name, scale, int(np.ceil(used)), limit, weaker) for name, scale, used, limit in rows]
    if bias:
        scale = mv_per_step * 2**words.LIF_SHIFT
        uses.append(WordUse(STAGE, "background (mV a step)", scale, bias, words.BIAS_MAX, "Lower cube.background_pa."))
    if rule := fixed.stdp:
        trace = int(rule.impulse / -np.expm1(-1 / rule.trace_tau_steps))
        shorter = "Lower cube.stdp_tau_ms or raise cube.step_ms."
        uses.append(WordUse(STAGE, "STDP trace (spikes)", 1 / rule.impulse, trace, words.TRACE_MAX, shorter))
    return uses
