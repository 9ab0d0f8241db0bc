"""The leaky traces in Loihi's integers: one graded neuron for each of the cube's, with a synapse onto itself."""

from dataclasses import dataclass, replace

import numpy as np

from compile import words
from compile.words import WordUse, require_fit, rounded
from reference.arrays import Ints
from reference.network import Traces

KEEP_BITS = 8
_STATE_MAX = 2**15 - 1  # what the readouts' kernels and C take
_STATE_BITS = range(13, 6, -1)


@dataclass(frozen=True)
class FixedTraces:
    """Holds a leaky trace of each neuron's spikes, in integers.

    In each step, ``state = round(keep * state / 256) + (spike << state_bits)``, with halves upward.
    """

    keep: Ints
    state_bits: int  # below the binary point
    steps: int
    counted_steps: int
    state: Ints

    # A readout sees nothing beside the traces.
    inputs = 0
    input_max = 0

    @property
    def size(self) -> int:
        return len(self.state)

    @property
    def scale(self) -> float:
        return 2.0**-self.state_bits

    @property
    def state_max(self) -> int:
        """Return the largest trace: that of a neuron that fires in every step, and is always rounded up."""
        return (((2 << self.state_bits) + 1) << (KEEP_BITS - 1)) // ((1 << KEEP_BITS) - int(self.keep.max()))

    def at_rest(self) -> "FixedTraces":
        return replace(self, state=np.zeros_like(self.state))


def quantise_traces(stage: str, model: Traces) -> tuple[FixedTraces, list[WordUse]]:
    """Return the integer traces, with the most bits at which they cannot overflow, and how full their word is."""
    keep = np.minimum(rounded(model.decay * 2**KEEP_BITS), words.WEIGHT_MAX)
    for bits in _STATE_BITS:
        fixed = FixedTraces(keep, bits, model.steps, model.counted_steps, np.zeros(model.size, np.int64))
        if fixed.state_max <= _STATE_MAX:
            break
    uses = [WordUse(stage, "trace (spikes)", fixed.scale, fixed.state_max, _STATE_MAX, "Train it again.")]
    require_fit(uses)
    return fixed, uses
