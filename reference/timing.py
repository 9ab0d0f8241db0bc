"""How samples group into blocks, and blocks into steps of the cube."""

from dataclasses import dataclass

import numpy as np

from reference.arrays import Ints
from reference.errors import InputError
from reference.network_kind import NetworkKind
from reference.settings import Settings

# Of a recurrent spiking network. The chip takes three steps from the host to a spike, one to its trace, and one to an
# output, so this is the fewest in which a block's input still reaches its decision.
_PULSED_STEPS = 6
_PULSED_HANDOVER = 2


@dataclass(frozen=True)
class Timing:
    """A timing says how many samples, and how many steps of the cube, make a block.

    The cube's step does not depend on the sampling rate, so neither do its dynamics.
    """

    rate_hz: float
    block_samples: int
    block_steps: int
    # Counting stops this many steps before a block ends, which gives the chip's pipeline time to decide
    # within the block. Later spikes count toward the next block.
    handover_steps: int
    held_input: bool = False  # the cube gets one current for the whole block
    kind: NetworkKind = NetworkKind.RESERVOIR  # of the network whose steps these are

    @property
    def block_s(self) -> float:
        return self.block_samples / self.rate_hz

    @property
    def counted_steps(self) -> int:
        """Return the number of steps whose spikes count toward their own block."""
        return self.block_steps - self.handover_steps

    @property
    def sample_of_step(self) -> Ints:
        """Return, for each step of a block, the newest sample that has begun by the step's end."""
        ends = np.arange(1, self.block_steps + 1) * self.block_samples
        return (ends - 1) // self.block_steps


def make_timing(settings: Settings, rate_hz: float, held_features: bool = False) -> Timing:
    """Return the timing of the kind of network that the settings train.

    `held_features` stand still for a block, as those of some front ends do.
    """
    block_samples = max(1, round(settings.block_ms * rate_hz / 1000))
    return _TIMINGS[settings.training.kind](settings, rate_hz, block_samples, held_features)


def _rsnn_timing(settings: Settings, rate_hz: float, block_samples: int, held_features: bool) -> Timing:
    """Give a block the same few steps, however long it is."""
    return Timing(rate_hz, block_samples, _PULSED_STEPS, _PULSED_HANDOVER, held_input=True, kind=NetworkKind.RSNN)


def _reservoir_timing(settings: Settings, rate_hz: float, block_samples: int, held_features: bool) -> Timing:
    """Fill a block with steps of `cube.step_ms`."""
    block_steps = round(1000 * block_samples / rate_hz / settings.cube.step_ms)
    if block_steps <= settings.cube.handover_steps:
        raise InputError(
            f"A block of {settings.block_ms} ms holds {block_steps} steps of the cube, and more than "
            f"cube.handover_steps = {settings.cube.handover_steps} are needed. "
            "Raise block_ms or lower cube.step_ms."
        )
    held_input = settings.frontend.per_block or held_features or block_samples == 1
    return Timing(rate_hz, block_samples, block_steps, settings.cube.handover_steps, held_input)


_TIMINGS = {NetworkKind.RESERVOIR: _reservoir_timing, NetworkKind.RSNN: _rsnn_timing}
