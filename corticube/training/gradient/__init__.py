"""Trains the projection, the cube's synapses and the actor's reservoir by gradient.

`dataset` lays out the data, `surrogate` is the network as JAX differentiates it, `descent` trains that, and
`quantising` turns the result into an ordinary cube and reservoir. JAX loads only when `train_by_gradient` is called.
"""

from collections.abc import Sequence

from corticube.model import Model
from corticube.training.building import TrainedActor, random_stream
from corticube.training.gradient import quantising
from corticube.training.gradient.dataset import build_dataset
from reference.cube import CubeModel, build_cube
from reference.errors import InputError, import_extra
from reference.frontend.stage import FrontEndModel
from reference.layout import square_grid
from reference.session import Session


def require_trainable(model: Model) -> None:
    for module in ("jax", "optax"):
        import_extra(module, "train", "training.method = gradient")
    if not model.timing.held_input:
        raise InputError("training.method = gradient takes one current per block. Set frontend.per_block = true.")


def train_by_gradient(
    model: Model, frontend: FrontEndModel, sessions: Sequence[Session]
) -> tuple[CubeModel, TrainedActor]:
    from corticube.training.gradient import descent, surrogate

    settings, size = model.settings, model.settings.training.cube_size
    blank = build_cube(settings.cube, square_grid(size), size, random_stream(settings, "cube"))
    dataset = build_dataset(model, frontend, sessions)
    shape = surrogate.architecture_of(blank, model.timing, settings.reservoir)
    learned = surrogate.in_real_units(descent.descend(shape, dataset, settings), shape)
    return quantising.place_cube(blank, learned, dataset, settings), quantising.place_actor(learned)
