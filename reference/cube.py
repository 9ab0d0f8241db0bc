"""The cube: current-based LIF neurons, small-world wiring and Guetig's STDP."""

import itertools
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
import scipy

from reference.arrays import Bools, Floats, Ints
from reference.network_kind import NetworkKind
from reference.projection import Projection
from reference.settings import CubeSettings

# NEST's defaults for iaf_psc_exp.
RESTING_MV = -70.0
CAPACITANCE_PF = 250.0
# NEST hands a generator's current to the synapse two steps late.
CURRENT_DELAY_STEPS = 2
# After this many time constants a spike's STDP trace is below float64's resolution.
_TRACE_SPAN_TAUS = 37


@dataclass(frozen=True)
class CubeActivity:
    """This holds what the cube carries from one step to the next, apart from its weights."""

    voltage_mv: Floats  # above rest
    synaptic_pa: Floats
    waiting_pa: Floats  # (CURRENT_DELAY_STEPS, inputs): given, but not yet at the synapse
    recent_spikes: Bools  # (steps, neurons), oldest first; the STDP traces follow from it
    # NEST strengthens a synapse only when the next spike crosses it. Until then this holds the factor
    # by which the gap between its weight and its ceiling is due to shrink.
    gap_factors: Floats
    carried_counts: Ints  # spikes of the handover steps, which count toward the next block


@dataclass(frozen=True)
class CubeModel:
    """This describes a cube of LIF neurons: its wiring, its constants and its activity.

    The first `inputs` neurons receive a current and report spike counts. Each step::

        v = membrane_decay * v + mv_per_pa * i + background_mv;  spike and v = 0 where v >= threshold
        i = synapse_decay * i + (1 - synapse_decay) * current + weights of last step's spikes

    A post-synaptic spike moves a weight toward its ceiling, and a pre-synaptic spike toward zero,
    each by `stdp_rate` times the other side's trace.
    """

    kind: ClassVar[NetworkKind] = NetworkKind.RESERVOIR
    spike_lag_steps: ClassVar[int] = 1  # from a spike until the synaptic current takes it up

    inputs: int
    positions: Floats
    sources: Ints  # one entry per synapse, sorted by source
    targets: Ints
    ceilings_pa: Floats  # negative for an inhibitory synapse
    weights_pa: Floats
    step_ms: float
    threshold_mv: float  # above rest
    tau_membrane_ms: float
    tau_synapse_ms: float
    background_pa: float  # a steady current into the neurons that have no input
    stdp_rate: float  # 0 when frozen
    stdp_tau_ms: float
    activity: CubeActivity
    projection: Projection | None = None  # without one, each feature has an input neuron of its own

    @property
    def decay_per_population(self) -> Floats:
        """Return the membrane decay of each population. This cube has only one."""
        return np.array([self.membrane_decay])

    @property
    def membrane_decays(self) -> Floats:
        """Return the membrane decay of each neuron."""
        decays = self.decay_per_population
        return decays[population_of(self.size, len(decays))]

    @property
    def features(self) -> int:
        """Return how many currents the cube takes from the front end in each step."""
        return self.projection.weights.shape[1] if self.projection else self.inputs

    def project(self, currents_pa: Floats) -> Floats:
        """Turn the front end's currents (steps, features) into those of the input neurons."""
        if not self.projection:
            return currents_pa
        return self.projection.levels(currents_pa) @ self.projection.weights.T

    def output(self, spikes: Bools, carried: Ints, counted_steps: int) -> tuple[Ints, Ints]:
        """Return what the cube hands on of a block's raster, and the counts that carry over to the next block."""
        return count_spikes(spikes, carried, counted_steps)

    def counts_in(self, outputs: Ints) -> Ints:
        """Return the spike counts that the cube's outputs stand for. This cube's outputs are counts already."""
        return outputs

    @property
    def size(self) -> int:
        return len(self.positions)

    @property
    def membrane_decay(self) -> float:
        return float(np.exp(-self.step_ms / self.tau_membrane_ms))

    @property
    def synapse_decay(self) -> float:
        return float(np.exp(-self.step_ms / self.tau_synapse_ms))

    @property
    def mv_per_pa(self) -> float:
        """Return the exact effect, over one step, of a decaying synaptic current on the voltage."""
        gap = self.step_ms * (1 / self.tau_synapse_ms - 1 / self.tau_membrane_ms)
        shape = -np.expm1(-gap) / gap if gap else 1.0
        return float(self.step_ms / CAPACITANCE_PF * self.membrane_decay * shape)

    @property
    def steady_pa(self) -> Floats:
        """Return the current that each neuron gets at all times."""
        if self.projection:
            return self.projection.bias_pa
        return self.background_pa * (np.arange(self.size) >= self.inputs)

    @property
    def background_mv(self) -> Floats:
        """Return what the steady current adds to each neuron's voltage in a step."""
        return self.steady_pa * self.tau_membrane_ms / CAPACITANCE_PF * (1 - self.membrane_decay)

    @property
    def trace_decay(self) -> float:
        return float(np.exp(-self.step_ms / self.stdp_tau_ms))

    def frozen(self) -> "CubeModel":
        """Return a copy in which STDP is switched off."""
        return replace(self, stdp_rate=0.0)

    def at_rest(self) -> "CubeModel":
        """Return a copy with the same weights and no activity."""
        rest = _rest(self.size, self.inputs, len(self.sources), self.stdp_tau_ms / self.step_ms)
        return replace(self, activity=rest)


@dataclass(frozen=True)
class PulsedCube(CubeModel):
    """This is the cube of a recurrent spiking network, which hands on `spike_patterns` in place of counts.

    It has no synaptic filter and no STDP, and a membrane decay for each population. A block's input acts in one step,
    and `i` takes up the spikes of its own step, so that they reach a voltage in the next, as on the chip.
    """

    kind: ClassVar[NetworkKind] = NetworkKind.RSNN
    spike_lag_steps: ClassVar[int] = 0

    population_decays: Floats = field(kw_only=True)  # in place of `tau_membrane_ms`

    @property
    def decay_per_population(self) -> Floats:
        return self.population_decays

    @property
    def synapse_decay(self) -> float:
        return 0.0

    @property
    def mv_per_pa(self) -> float:
        return self.step_ms / CAPACITANCE_PF

    @property
    def background_mv(self) -> Floats:
        return self.steady_pa * self.mv_per_pa

    def project(self, currents_pa: Floats) -> Floats:
        assert self.projection
        return as_pulse(self.projection.levels(currents_pa)) @ self.projection.weights.T

    def output(self, spikes: Bools, carried: Ints, counted_steps: int) -> tuple[Ints, Ints]:
        return spike_patterns(spikes), carried

    def counts_in(self, outputs: Ints) -> Ints:
        return np.unpackbits(outputs.astype(np.uint8)[..., None], axis=-1).sum(axis=-1, dtype=np.int64)


def build_cube(settings: CubeSettings, positions: Floats, inputs: int, rng: np.random.Generator) -> CubeModel:
    """Wire each neuron from its nearest neighbours, with a share of the synapses moved at random."""
    distances = _distances_in_spacings(positions)
    sources, targets = _small_world(distances, settings, rng)
    signs = np.where(rng.random(len(sources)) < settings.inhibitory_share, -1.0, 1.0)
    falloff = np.exp(-distances[targets, sources] / settings.weight_falloff)
    # NEST divides by the ceiling, so it must not underflow to zero.
    ceilings = signs * settings.weight_max_pa * np.maximum(falloff, 1e-6)
    weights = ceilings * rng.uniform(0.1, 0.9, len(sources))
    unwired = unwired_cube(settings, positions, inputs)
    return replace(unwired, sources=sources, targets=targets, ceilings_pa=ceilings, weights_pa=weights).at_rest()


def unwired_cube(settings: CubeSettings, positions: Floats, inputs: int) -> CubeModel:
    """Return a cube of the neurons that the settings describe, with no synapse yet."""
    # NEST's clock counts whole microseconds.
    step_ms = round(settings.step_ms, 3)
    return CubeModel(
        inputs=inputs,
        positions=positions,
        sources=np.empty(0, np.int64),
        targets=np.empty(0, np.int64),
        ceilings_pa=np.empty(0),
        weights_pa=np.empty(0),
        step_ms=step_ms,
        threshold_mv=settings.threshold_mv - RESTING_MV,
        tau_membrane_ms=settings.tau_membrane_ms,
        tau_synapse_ms=settings.tau_synapse_ms,
        background_pa=settings.background_pa,
        stdp_rate=0.0 if settings.stdp == "off" else settings.stdp_rate,
        stdp_tau_ms=settings.stdp_tau_ms,
        activity=_rest(len(positions), inputs, 0, settings.stdp_tau_ms / step_ms),
    )


def unwired_pulsed_cube(settings: CubeSettings, positions: Floats, step_ms: float, decays: Floats) -> PulsedCube:
    """Return a pulsed cube with a population for each of the membrane `decays`, and no synapse yet."""
    neurons = replace(unwired_cube(settings, positions, len(positions)), step_ms=step_ms, tau_synapse_ms=0.0)
    return PulsedCube(**vars(neurons.at_rest()), population_decays=decays)


def count_spikes(spikes: Bools, carried: Ints, counted_steps: int) -> tuple[Ints, Ints]:
    """Return this block's spike counts of the input neurons, and the counts that carry over to the next block."""
    reporting = spikes[:, : len(carried)]
    return carried + reporting[:counted_steps].sum(axis=0), reporting[counted_steps:].sum(axis=0)


def spike_patterns(spikes: Bools) -> Ints:
    """Return each neuron's spikes in a block, with a bit for each step and the first step lowest."""
    return (1 << np.arange(len(spikes))) @ spikes


def as_pulse(levels: Ints) -> Ints:
    """Return a block's levels (steps, features) with every step but the first set to zero."""
    return levels * (np.arange(len(levels)) == 0)[:, None]


def population_of(size: int, populations: int) -> Ints:
    """Return the population of each neuron. The populations follow one another, and are as equal in size as can be."""
    return np.arange(size) * populations // size


def population_slices(size: int, populations: int) -> list[slice]:
    """Return the slice of the neurons that each population takes up."""
    edges = np.searchsorted(population_of(size, populations), np.arange(populations + 1)).tolist()
    return [slice(*pair) for pair in itertools.pairwise(edges)]


def _rest(size: int, inputs: int, synapses: int, trace_tau_steps: float) -> CubeActivity:
    return CubeActivity(
        voltage_mv=np.zeros(size),
        synaptic_pa=np.zeros(size),
        waiting_pa=np.zeros((CURRENT_DELAY_STEPS, inputs)),
        recent_spikes=np.zeros((int(_TRACE_SPAN_TAUS * trace_tau_steps) + 3, size), bool),
        gap_factors=np.ones(synapses),
        carried_counts=np.zeros(inputs, np.int64),
    )


def _distances_in_spacings(positions: Floats) -> Floats:
    distances = scipy.spatial.distance.cdist(positions, positions)
    nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
    spacing = np.median(nearest) if np.isfinite(nearest).all() else 1.0
    # Rounding lets ties between neighbours fall the same way in metres and in millimetres.
    return np.round(distances / spacing, 6)


def _small_world(distances: Floats, settings: CubeSettings, rng: np.random.Generator) -> tuple[Ints, Ints]:
    size = len(distances)
    connected = np.zeros((size, size), bool)  # [source, target]
    for target in range(size):
        by_distance = np.argsort(distances[target], kind="stable")
        others = by_distance[by_distance != target]
        near, far = others[: settings.neighbours].copy(), others[settings.neighbours :]
        moved = np.flatnonzero(rng.random(len(near)) < settings.rewiring)[: len(far)]
        near[moved] = rng.choice(far, len(moved), replace=False)
        connected[near, target] = True
    sources, targets = np.nonzero(connected)
    return np.ascontiguousarray(sources), np.ascontiguousarray(targets)
