"""The interface that every backend offers, and an engine made of separate stages.

Values cross this interface in real units. A fixed-point value times its scale is exact in float64,
so two integer backends agree here only if they agree in every bit.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

from reference.arrays import Bools, Floats, Ints
from reference.network import RESERVOIR_OF

SAMPLE_WEIGHT_MAX = 64.0

# What a cube hands on to the actor's reservoir in a block, one integer for each input neuron. Only the cube's class
# knows what they mean: spike counts less their baseline, or an rsnn's rasters with a bit for each step.
# To compare or show them, take `CubeModel.counts_in` of them.
CubeOutput = Ints


@dataclass(frozen=True)
class Update:
    """An update says what a readout learns in one block.

    It learns first by RLS, given a target, and then by its trace, given credit::

    eligibility = trace_decay * eligibility + (1 - trace_decay) * outer(credit, features)
    weights -= penalty * eligibility
    """

    target: Floats | None = None
    weight: float = 1.0
    for_previous_block: bool = False  # the target belongs to the features of the block before
    credit: Floats | None = None
    penalty: float = 0.0


@dataclass(frozen=True)
class Response:
    """A response holds what one reservoir and its readouts made of a block."""

    inputs: Ints
    state: Floats
    outputs: dict[str, Floats]


@dataclass(frozen=True)
class Choice:
    """A choice says which action the critic will see, so that a chip need not ask the host in mid-block.

    It is the state whose output and head start add up to the most. The first wins a tie, unless it is `yielding`.
    """

    amplitude: int
    head_starts: Floats
    yielding: int | None = None
    given: int | None = None  # whatever the outputs are


@dataclass(frozen=True)
class Weights:
    """This holds all the weights that learning changes."""

    cube_pa: Floats | None  # None on a board, whose weights are not read back
    readouts: dict[str, Floats]


class Engine(Protocol):
    """An engine runs a network on one backend, a block at a time.

    Each block is one `run_cube`, one `run_reservoir` per reservoir in order, then one `learn`.
    """

    def foresee(self, choice: Choice) -> None:
        """Tell the engine before a block how the action will be chosen.

        This changes no result, and spares a chip an exchange with the host.
        """

    def run_cube(self, currents_pa: Floats) -> CubeOutput:
        """Run the cube for a block, and return the inputs of the actor's `run_reservoir`.

        They are empty if they stay on a chip, because nothing on the host needs them.
        """

    def run_reservoir(self, reservoir: str, inputs: Ints) -> Response:
        """Run a reservoir for a block, and return its state and the outputs of its readouts."""

    def learn(self, updates: Mapping[str, Update]) -> None:
        """Apply each readout's update, which ends the block."""

    def spikes(self) -> Bools:
        """Return the raster (steps, neurons) of the last finished block."""

    def weights(self) -> Weights: ...

    def saturations(self) -> dict[str, int]:
        """Return, for each stage, how many values have been too large for their word."""

    def snapshot(self) -> Any:
        """Return the network as it is now, of the type the engine was made from."""

    def close(self) -> None: ...


class CubeStage(Protocol):
    def step(self, currents_pa: Floats) -> tuple[Bools, Ints]:
        """Run a block, and return its raster and the cube's output before a baseline is taken off."""

    def weights_pa(self) -> Floats: ...

    def snapshot(self) -> Any: ...


class ReservoirStage(Protocol):
    def step(self, inputs: Ints) -> Floats: ...

    def snapshot(self) -> Any: ...


class ReadoutStage(Protocol):
    def predict(self, state: Floats, inputs: Ints) -> Floats: ...

    def learn(self, update: Update) -> None: ...

    def weights(self) -> Floats: ...

    def snapshot(self) -> Any: ...


class StagedEngine:
    """This engine is made of stages that can also be driven one by one, as verification does."""

    def __init__(
        self,
        network: Any,
        cube: CubeStage,
        reservoirs: Mapping[str, ReservoirStage],
        readouts: Mapping[str, ReadoutStage],
    ) -> None:
        self._network = network
        self.cube = cube
        self.reservoirs = reservoirs
        self.readouts = readouts

    def foresee(self, choice: Choice) -> None:
        """Do nothing, since the critic's stage simply waits for the action."""

    def run_cube(self, currents_pa: Floats) -> CubeOutput:
        self._spikes, output = self.cube.step(currents_pa)
        return output - self._network.count_baseline

    def run_reservoir(self, reservoir: str, inputs: Ints) -> Response:
        state = self.reservoirs[reservoir].step(inputs)
        outputs = {
            name: readout.predict(state, inputs)
            for name, readout in self.readouts.items()
            if RESERVOIR_OF[name] == reservoir
        }
        return Response(inputs, state, outputs)

    def learn(self, updates: Mapping[str, Update]) -> None:
        for name, update in updates.items():
            self.readouts[name].learn(update)

    def spikes(self) -> Bools:
        return self._spikes

    def weights(self) -> Weights:
        return Weights(self.cube.weights_pa(), {name: stage.weights() for name, stage in self.readouts.items()})

    def saturations(self) -> dict[str, int]:
        return {}

    def snapshot(self) -> Any:
        return replace(
            self._network,
            cube=self.cube.snapshot(),
            reservoirs={name: stage.snapshot() for name, stage in self.reservoirs.items()},
            readouts={name: self.readouts[name].snapshot() for name in self._network.readouts},
        )

    def close(self) -> None:
        """Do nothing, since stages hold nothing but memory."""


class EngineWrapper:
    """A wrapper stands around an engine, and passes on all that it does not define."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine

    def __getattr__(self, name: str) -> Any:
        return getattr(self.engine, name)
