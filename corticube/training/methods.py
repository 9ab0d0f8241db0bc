"""What each value of `training.method` needs and does."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from corticube.model import Model
from corticube.training.building import TrainedActor
from corticube.training.gradient import require_trainable, train_by_gradient
from corticube.training.rsnn import require_rsnn_settings, train_rsnn
from reference.cube import CubeModel
from reference.frontend.stage import FrontEndModel
from reference.session import Session
from reference.settings import Settings


@dataclass(frozen=True)
class TrainingMethod:
    """Describes one way to get a cube and the actor's reservoir."""

    searched: dict[str, Any]  # the settings that `tune` varies by default
    require: Callable[[Model], None] = lambda _: None  # refuses a plan before anything is fitted
    train: Callable[[Model, FrontEndModel, Sequence[Session]], tuple[CubeModel, TrainedActor]] | None = None
    has_budget: bool = False  # it keeps the network within `training.operations`


TRAINING_METHODS = {
    # Nothing is trained: the cube and the reservoir are drawn at random.
    "random": TrainingMethod(
        searched={
            "reservoir.size": [125, 250, 500, 1000],
            "reservoir.leak": {"low": 0.05, "high": 1.0, "log": True},
            "reservoir.spectral_radius": {"low": 0.3, "high": 0.99},
            "reservoir.input_scale": {"low": 0.05, "high": 2.0, "log": True},
            "readout.ridge": {"low": 1.0, "high": 3000.0, "log": True},
        },
    ),
    "gradient": TrainingMethod(
        # Training sets the reservoir's weights, so their scales say little.
        searched={
            "training.cube_size": [32, 64, 128],
            "reservoir.size": [32, 64, 128],
            "training.learning_rate": [0.002, 0.005, 0.01],
            "training.dropout": [0.1, 0.2, 0.4],
            "readout.ridge": {"low": 0.1, "high": 1000.0, "log": True},
        },
        require=require_trainable,
        train=train_by_gradient,
    ),
    "rsnn": TrainingMethod(
        # It has no reservoir, and its budget is the user's to set.
        searched={
            "training.cube_size": [64, 96, 128],
            "training.learning_rate": [0.002, 0.005, 0.01],
            "training.dropout": [0.1, 0.2, 0.4],
            "readout.ridge": {"low": 0.1, "high": 1000.0, "log": True},
            "training.firing_penalty": [0.001, 0.003, 0.01],
        },
        require=require_rsnn_settings,
        train=train_rsnn,
        has_budget=True,
    ),
}


def method_of(settings: Settings) -> TrainingMethod:
    """Return the row of the method that the settings name."""
    return TRAINING_METHODS[settings.training.method]
