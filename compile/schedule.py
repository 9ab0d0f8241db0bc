"""In which step of a block each stage acts on the chip. Every connection delays by one step."""

from collections.abc import Iterable
from dataclasses import dataclass

from reference.timing import Timing

# From a spike to the count that includes it: tally, emit.
COUNT_LATENCY = 2
# From an input to the state that follows: drive, knots, activation, state.
RESERVOIR_LATENCY = 4
# A frozen readout is one more connection.
CHIP_READOUT_LATENCY = 1
# From the actor's outputs to the critic's inputs: its gateway sends in the next step, and the relay in the one after.
ACTION_LATENCY = 2


@dataclass(frozen=True)
class Schedule:
    period: int
    input_step: dict[str, int]  # per reservoir
    readout_latency: int
    held_input: bool
    outbox_steps: int = 0  # in which a state too wide for a gateway reaches it, part by part
    pulsed_input: bool = False  # then the reservoir's input is a spike, and its state a trace

    def state_step(self, reservoir: str) -> int:
        return self.input_step[reservoir] + (1 if self.pulsed_input else RESERVOIR_LATENCY)

    def output_step(self, reservoir: str) -> int:
        """In which its gateway has the outputs, or all that they are worked out from."""
        return self.state_step(reservoir) + self.readout_latency + self.outbox_steps

    @property
    def overrun(self) -> int:
        """By how many steps the last output misses the block."""
        return max(0, max(map(self.output_step, self.input_step)) + 1 - self.period)


def count_step(timing: Timing) -> int:
    return timing.counted_steps - 1 + COUNT_LATENCY * (not timing.pulsed_input)


def make_schedule(timing: Timing, reservoirs: Iterable[str], frozen_readouts: bool, outbox_steps: int = 0) -> Schedule:
    """The first reservoir reads the cube's counts, and the next waits for the action."""
    latency = CHIP_READOUT_LATENCY * frozen_readouts
    stride = RESERVOIR_LATENCY + latency + outbox_steps + ACTION_LATENCY
    steps = {name: count_step(timing) + order * stride for order, name in enumerate(reservoirs)}
    return Schedule(timing.block_steps, steps, latency, timing.held_input, outbox_steps, timing.pulsed_input)
