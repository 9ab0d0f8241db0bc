"""Trains the projection, the cube's synapses and the actor's reservoir by gradient.

`surrogate` is the network as JAX differentiates it, `descent` trains that, and `quantising` turns the result into an
ordinary cube and reservoir. Where that does not beat a linear filter, the network is set up to be one.
JAX loads only when `train_by_gradient` is called.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from corticube.model import Model
from corticube.training.building import TrainedActor
from corticube.training.dataset import build_dataset
from corticube.training.gradient import quantising
from corticube.training.linear import find_directions
from reference.arrays import Floats
from reference.cube import CubeModel, unwired_cube
from reference.errors import InputError, import_extra
from reference.frontend.stage import FrontEndModel
from reference.layout import square_grid
from reference.session import Session

# Of the linear filter's held-out error. The network's own is flattered, since those blocks also chose when to stop.
_CLEAR_GAIN = 0.95
# Of `readout.ridge`. A linear network's states are small, and a filter's shape lies in their differences.
_LINEAR_RIDGE = 0.02


def require_trainable(model: Model) -> None:
    for module in ("jax", "optax"):
        import_extra(module, "train", "training.method = gradient")
    if not model.timing.held_input:
        raise InputError("training.method = gradient takes one current per block. Set frontend.per_block = true.")


def train_by_gradient(
    model: Model, frontend: FrontEndModel, sessions: Sequence[Session]
) -> tuple[CubeModel, TrainedActor]:
    """Return the trained cube and reservoir, or ones set up to be a linear filter if that is not beaten."""
    from corticube.training.gradient import descent, surrogate

    settings = model.settings
    size = settings.training.cube_size
    blank = unwired_cube(settings.cube, square_grid(size), size)
    dataset = build_dataset(model, frontend, sessions)
    shape = surrogate.architecture_of(blank, model.timing, settings.reservoir)
    directions = find_directions(dataset) if settings.training.linear_fallback else None
    parameters = descent.descend(shape, dataset, settings, _CLEAR_GAIN * directions.error if directions else math.inf)
    if parameters is not None:
        learned = surrogate.in_real_units(parameters, shape)
        return quantising.place_cube(blank, learned, dataset, settings), quantising.place_actor(learned)
    assert directions
    linear = surrogate.linear_weights(shape, directions.weights.shape[1])

    def along(weights: Floats) -> CubeModel:
        wide = replace(linear, projection=linear.projection @ weights.T)
        return quantising.place_cube(blank, wide, dataset, settings)

    stand_ins = {fold.start: along(weights) for fold, weights in directions.without.items()}
    actor = quantising.place_actor(linear)
    actor = replace(actor, is_linear_filter=True, ridge_share=_LINEAR_RIDGE, stand_ins=stand_ins)
    return along(directions.weights), actor
