"""How labels become the readouts' targets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reference.arrays import Floats
from reference.engine import SAMPLE_WEIGHT_MAX
from reference.session import Truth
from reference.settings import Settings


@dataclass(frozen=True)
class Targets:
    """This holds the class weights and the trajectory's scaling, by which labels become targets.

    An empty array means that the decoder has no such readout.
    """

    state_weights: Floats
    satisfaction_weights: Floats  # dissatisfied, satisfied
    trajectory_centre: Floats
    trajectory_spread: Floats

    def in_own_units(self, outputs: Floats | float) -> Floats:
        """Convert the trajectory readout's outputs to the trajectory's own units."""
        return self.trajectory_centre + self.trajectory_spread * outputs

    def in_spreads(self, trajectory: Floats) -> Floats:
        """Convert a trajectory to the readout's targets, which are in spreads from the centre."""
        return (trajectory - self.trajectory_centre) / self.trajectory_spread


def fit_targets(truths: Sequence[Truth], states: int, settings: Settings) -> Targets:
    """Return the class weights and the trajectory's scaling for the training labels.

    There is a critic if there are states, and satisfaction labels of both kinds.
    """
    verdicts = [truth.satisfied for truth in truths if truth.satisfied is not None]
    critic = settings.critic.enabled and bool(states) and len(set(verdicts)) == 2

    def weights(labels: Sequence[int], classes: int) -> Floats:
        """Return weights that give each class the same total weight, while the mean weight stays 1."""
        if not settings.readout.balance or not classes:
            return np.ones(classes)
        counts = np.maximum(np.bincount(np.array(labels, int), minlength=classes), 1)
        return np.minimum(counts.mean() / counts, SAMPLE_WEIGHT_MAX)

    paths = np.array([truth.trajectory for truth in truths if truth.trajectory is not None])
    centre, spread = (paths.mean(axis=0), paths.std(axis=0)) if len(paths) else (np.empty(0), np.empty(0))
    return Targets(
        state_weights=weights([truth.state for truth in truths if truth.state is not None], states),
        satisfaction_weights=weights(verdicts, 2 * critic),
        trajectory_centre=centre,
        trajectory_spread=np.where(spread > 0, spread, 1.0),
    )
