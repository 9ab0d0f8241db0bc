"""Turns what was learned into an ordinary cube and reservoir, with weights that the chip holds exactly.

The readouts are fitted after this, so they make up for most of the rounding.
"""

from dataclasses import dataclass, replace

import numpy as np

from compile import words
from compile.cube import INPUT_WEIGHT, quantise_cube
from compile.words import DoesNotFitError
from corticube.training.building import TrainedActor
from corticube.training.dataset import Dataset
from reference.arrays import Floats, Ints
from reference.cube import CAPACITANCE_PF, CubeModel
from reference.errors import InputError
from reference.network import ReservoirModel
from reference.projection import Levels, Projection
from reference.settings import Settings

_HALF_MAX = words.MIXED_WEIGHT_MAX // 2
# The steps of a projection's weights that are tried, in rheobases, finest first.
_WEIGHT_STEPS = np.geomspace(1e-3, 0.1, 80)


@dataclass(frozen=True)
class TrainedWeights:
    """Matrices are [target, source], and currents are in rheobases."""

    projection: Floats  # per spread of a feature
    bias: Floats
    synapses: Floats
    baseline: Ints
    input_weights: Floats
    weights: Floats
    leak: Floats


def place_actor(learned: TrainedWeights) -> TrainedActor:
    def on_8_bits(weights: Floats) -> Floats:
        step = 2.0 ** (1 + words.exponent_to_fit(words.peak(weights), words.MIXED_WEIGHT_MAX))
        return step * np.rint(weights / step)

    weights = on_8_bits(learned.weights).astype(np.float32)
    reservoir = ReservoirModel(on_8_bits(learned.input_weights), weights, learned.leak, np.zeros(len(weights)))
    return TrainedActor(reservoir, learned.baseline)


def place_cube(blank: CubeModel, learned: TrainedWeights, dataset: Dataset, settings: Settings) -> CubeModel:
    """On the finest grid that the quantiser takes."""
    features = dataset.features
    ranges = features.min(axis=0), np.array([np.median(column) for column in features.T]), features.max(axis=0)
    for weight_step in _WEIGHT_STEPS:
        cube = _with_synapses(blank, learned, weight_step)
        cube = replace(cube, projection=_projection(blank, learned, dataset, ranges, weight_step))
        try:
            # Whether STDP's rate suits the chip is for `compile` to say.
            quantise_cube(replace(cube, stdp_rate=1e-3 * bool(cube.stdp_rate)), settings.frontend.current_max_pa, 0)
        except DoesNotFitError as error:
            problem = error
        else:
            break
    else:
        raise InputError(f"The trained cube cannot be put on the chip's grid. {problem}")
    assert cube.projection
    return replace(cube, projection=_unbiased(cube, cube.projection, learned, dataset))


def _rheobases_pa(cube: CubeModel) -> tuple[float, float]:
    """The least current that fires: through the synapse, and straight into the membrane."""
    through = cube.threshold_mv * (1 - cube.membrane_decay) / cube.mv_per_pa
    return through, cube.threshold_mv * CAPACITANCE_PF / cube.tau_membrane_ms


def _with_synapses(blank: CubeModel, learned: TrainedWeights, weight_step: float) -> CubeModel:
    """STDP draws a weight to half its ceiling, so with twice the trained weight as its ceiling, it rests."""
    steps = np.rint(learned.synapses.T / weight_step)
    sources, targets = map(np.ascontiguousarray, np.nonzero(steps))
    weights_pa = steps[sources, targets] * weight_step * _rheobases_pa(blank)[0] * (1 - blank.synapse_decay)
    return replace(blank, sources=sources, targets=targets, weights_pa=weights_pa, ceilings_pa=2 * weights_pa).at_rest()


def _projection(
    cube: CubeModel, learned: TrainedWeights, dataset: Dataset, ranges: tuple[Floats, ...], weight_step: float
) -> Projection:
    # The 16 bits are shared: finer levels mean coarser weights. The error is least with equally many steps for each.
    per_spread = learned.projection / weight_step
    levels_per_spread = max(np.sqrt(np.mean(per_spread**2)) ** 0.5, words.peak(per_spread) / _HALF_MAX)
    lowest, median, highest = ranges
    levels = Levels(
        dataset.mean_pa + dataset.spread_pa * median,
        float(dataset.spread_pa / levels_per_spread),
        words.rounded((lowest - median) * levels_per_spread),
        words.rounded((highest - median) * levels_per_spread),
    )
    through_pa, straight_pa = _rheobases_pa(cube)
    step_pa = float(weight_step * through_pa)
    bias_pa = straight_pa * (learned.bias + learned.projection @ median)
    return Projection(levels, step_pa * np.rint(per_spread / levels_per_spread), step_pa, bias_pa)


def _unbiased(cube: CubeModel, projection: Projection, learned: TrainedWeights, dataset: Dataset) -> Projection:
    """Each neuron's mean current stays as trained, whichever way its weights and levels were rounded."""
    parts = np.array_split(dataset.features, 1 + len(dataset.features) // 4096)
    total = sum(projection.levels(dataset.mean_pa + dataset.spread_pa * part).sum(axis=0) for part in parts)
    through_pa, straight_pa = _rheobases_pa(cube)
    bias = learned.bias - projection.weights @ np.asarray(total) / len(dataset.features) / through_pa
    step = projection.weight_step_pa / through_pa * (1 - cube.synapse_decay) / INPUT_WEIGHT
    steps = np.clip(np.rint(bias / step), -words.BIAS_MAX, words.BIAS_MAX)
    return replace(projection, bias_pa=straight_pa * step * steps)
