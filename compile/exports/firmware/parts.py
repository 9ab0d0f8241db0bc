"""What a firmware is made from."""

from dataclasses import dataclass

import numpy as np

from compile.network import FixedNetwork
from reference.arrays import Floats
from reference.decisions import Thresholds
from reference.frontend.stage import FrontEnd, FrontEndModel
from reference.network import CRITIC
from reference.settings import Settings
from reference.targets import Targets
from reference.timing import Timing

FURTHEST_SPREADS = 128  # from its training mean, where a trajectory in the user's units ends


@dataclass(frozen=True)
class DecoderParts:
    """Holds the parts of a compiled model with one member, at rest."""

    settings: Settings
    timing: Timing
    frontend: FrontEndModel
    network: FixedNetwork
    action_amplitude: int
    targets: Targets
    thresholds: Thresholds
    channels: tuple[str, ...]
    states: tuple[str, ...]
    trajectory: tuple[str, ...]

    @property
    def has_critic(self) -> bool:
        return CRITIC in self.network.reservoirs

    @property
    def learns(self) -> bool:
        return bool(self.network.readouts)

    @property
    def trajectory_steps(self) -> Floats:
        """Return each value's step, in the user's units: the finest power of two with which the value fits 32 bits."""
        furthest = np.abs(self.targets.trajectory_centre) + FURTHEST_SPREADS * self.targets.trajectory_spread
        return 2.0 ** np.ceil(np.log2(1.001 * furthest) - 31)

    def start_frontend(self) -> FrontEnd:
        return FrontEnd(self.settings.frontend, self.timing, self.frontend)
