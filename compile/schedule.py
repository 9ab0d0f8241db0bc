"""In which step of a block each stage acts on the chip. Every connection delays by one step."""

from collections.abc import Iterable
from dataclasses import dataclass

from reference.network_kind import NetworkKind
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
class _Latencies:
    """Holds the steps that one kind of network takes between its stages."""

    to_input: int  # from a spike of the cube to the reservoir's input
    to_state: int  # from that input to the state


_LATENCIES = {
    NetworkKind.RESERVOIR: _Latencies(COUNT_LATENCY, RESERVOIR_LATENCY),
    NetworkKind.RSNN: _Latencies(to_input=0, to_state=1),  # the input is the spike itself, and the state its trace
}


@dataclass(frozen=True)
class Schedule:
    """Says in which step of a block each reservoir gets its inputs, and gives its state and outputs."""

    period: int
    input_step: dict[str, int]  # per reservoir
    readout_latency: int
    held_input: bool
    outbox_steps: int = 0  # in which a state too wide for a gateway reaches it, part by part
    state_latency: int = RESERVOIR_LATENCY

    def state_step(self, reservoir: str) -> int:
        return self.input_step[reservoir] + self.state_latency

    def output_step(self, reservoir: str) -> int:
        """Return the step in which a reservoir's gateway has the outputs, or all that they are worked out from."""
        return self.state_step(reservoir) + self.readout_latency + self.outbox_steps

    @property
    def overrun(self) -> int:
        """Return the number of steps by which the last output misses the block, or 0 if it is in time."""
        return max(0, max(map(self.output_step, self.input_step)) + 1 - self.period)


def count_step(timing: Timing) -> int:
    """Return the step of a block in which the cube's output reaches the actor's reservoir."""
    return timing.counted_steps - 1 + _LATENCIES[timing.kind].to_input


def make_schedule(timing: Timing, reservoirs: Iterable[str], frozen_readouts: bool, outbox_steps: int = 0) -> Schedule:
    """Return the schedule in which the first reservoir reads the cube's output, and the next waits for the action."""
    latency = CHIP_READOUT_LATENCY * frozen_readouts
    state_latency = _LATENCIES[timing.kind].to_state
    stride = state_latency + latency + outbox_steps + ACTION_LATENCY
    steps = {name: count_step(timing) + order * stride for order, name in enumerate(reservoirs)}
    return Schedule(timing.block_steps, steps, latency, timing.held_input, outbox_steps, state_latency)
