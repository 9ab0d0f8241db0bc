"""Times each stage of a running decoder, alone or as the host of a chip."""

import contextlib
import copy
import functools
import gc
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

from compile.network import FixedNetwork
from corticube.checking.profile.host import EnergyMeter
from corticube.decoding.backends import FIXED
from corticube.decoding.runtime import FrontEndOutput, Pipeline, Runtime
from corticube.model import Model, integer_network
from corticube.support.progress import progress
from reference.arrays import Floats, Ints
from reference.engine import CubeOutput, Engine, EngineWrapper, Response, StagedEngine, Update
from reference.frontend.stage import FrontEnd
from reference.network import ACTOR, RESERVOIR_OF, Network
from reference.rules import Mode
from reference.session import UNKNOWN, Truth

STEP, LEARNING = "step", "learning"
Result = TypeVar("Result")


@dataclass(frozen=True)
class Timings:
    """Holds the times and the host's energy that were measured in one run."""

    startup_s: float  # starting the backend, and its first block
    times_s: dict[str, Floats]  # per stage and for the whole step, for each later block
    host_energy_j: float | None  # per block
    cpu_s: dict[str, float]  # per stage, the mean of a block, over all threads of this process
    metered_s: float  # per block, the time over which that energy was used


def time_blocks(model: Model, backend: str, blocks: Sequence[Floats], truths: Sequence[Truth], mode: Mode) -> Timings:
    """Start the model on `backend`, and time each stage of every block."""
    return time_runtime(Runtime(model, backend, quiet=True), f"Timing {backend}", blocks, truths, mode)


def time_runtime(
    runtime: Runtime, title: str, blocks: Sequence[Floats], truths: Sequence[Truth], mode: Mode
) -> Timings:
    """Time each stage of every block, and then close the runtime. The first block counts as start-up."""
    stopwatch = _Stopwatch()
    start = time.perf_counter()
    rows = []
    try:
        runtime.decode(blocks[:1], truths[:1], mode)
        startup_s = time.perf_counter() - start
        for pipeline in runtime.pipelines.values():
            pipeline.frontend = cast(FrontEnd, _TimedFrontEnd(pipeline.frontend, stopwatch))
            pipeline.wrap(lambda engine, _: _TimedEngine(engine, stopwatch))
        gc.collect()  # or the garbage of earlier work could be charged to a block
        with progress(title, len(blocks) - 1) as advance:
            meter, start = EnergyMeter(), time.perf_counter()
            for block, truth in zip(blocks[1:], truths[1:], strict=True):
                stopwatch.spent_s.clear()
                stopwatch.time_with_cpu(STEP, runtime.decode, [block], [truth], mode)
                rows.append(dict(stopwatch.spent_s))
                advance()
            energy_j, metered_s = meter.energy_j(), (time.perf_counter() - start) / len(rows)
    finally:
        runtime.close()
    cpu_s = {stage: total_s / len(rows) for stage, total_s in stopwatch.cpu_s.items()}
    times_s = {stage: np.array([row[stage] for row in rows]) for stage in rows[0]}
    return Timings(startup_s, times_s, None if energy_j is None else energy_j / len(rows), cpu_s, metered_s)


class _Stopwatch:
    def __init__(self) -> None:
        self.spent_s: dict[str, float] = defaultdict(float)
        self.cpu_s: dict[str, float] = defaultdict(float)

    def time(self, stage: str, call: Callable[..., Result], *arguments: Any) -> Result:
        start = time.perf_counter()
        result = call(*arguments)
        self.spent_s[stage] += time.perf_counter() - start
        return result

    def time_with_cpu(self, stage: str, call: Callable[..., Result], *arguments: Any) -> Result:
        """Time a call by the wall clock and by the CPU clock.

        The CPU clock is slower to read, so only the stages that the comparison needs have it.
        """
        start = time.process_time()
        result = self.time(stage, call, *arguments)
        self.cpu_s[stage] += time.process_time() - start
        return result


class _TimedFrontEnd:
    def __init__(self, frontend: FrontEnd, stopwatch: _Stopwatch) -> None:
        self._frontend = frontend
        self._stopwatch = stopwatch

    def step(self, block: Floats, hold_dead: bool) -> FrontEndOutput:
        return self._stopwatch.time("front end", self._frontend.step, block, hold_dead)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._frontend, name)


class _TimedEngine(EngineWrapper):
    def __init__(self, engine: Engine, stopwatch: _Stopwatch) -> None:
        super().__init__(engine)
        self._stopwatch = stopwatch

    def run_cube(self, currents_pa: Floats) -> CubeOutput:
        return self._stopwatch.time("cube", self.engine.run_cube, currents_pa)

    def run_reservoir(self, reservoir: str, inputs: Ints) -> Response:
        """Run and time a reservoir. Its time includes that of its readouts."""
        return self._stopwatch.time(reservoir, self.engine.run_reservoir, reservoir, inputs)

    def learn(self, updates: Mapping[str, Update]) -> None:
        self._stopwatch.time_with_cpu(LEARNING, self.engine.learn, updates)


def runtime_beside_chip(model: Model, blocks: Sequence[Floats]) -> Runtime:
    """Return a runtime that does only the host's work, and plays back the chip's answers.

    It decides as `fixed` does, but only on these `blocks`, in their order, and without learning.
    """
    runtime = Runtime(model, FIXED, quiet=True)
    for name, member in model.members.items():
        with contextlib.closing(Pipeline(model, member, FIXED)) as pipeline:
            answers = [
                copy.deepcopy(pipeline.step(pipeline.frontend.step(block), UNKNOWN, Mode()).responses)
                for block in blocks
            ]
        runtime.pipelines[name].wrap(
            functools.partial(_RecordedChip, fixed=integer_network(member, "profile"), answers=answers)
        )
    return runtime


class _RecordedChip(EngineWrapper):
    """Does the host's work alone. The chip's answers are played back, and cost nothing.

    Packing the messages is left to the link, whose cost was recorded with Python at both ends.
    """

    def __init__(self, engine: Engine, _: Network, fixed: FixedNetwork, answers: Sequence[dict[str, Response]]) -> None:
        assert isinstance(engine, StagedEngine)
        super().__init__(engine)
        self._cube = fixed.cube
        self._answers = iter(answers)
        self._on_host = {name: engine.readouts[name] for name in fixed.host_readouts}

    def run_cube(self, currents_pa: Floats) -> CubeOutput:
        self._cube.encode(currents_pa)  # the chip takes integers
        self._answer = next(self._answers)
        return self._answer[ACTOR].inputs

    def run_reservoir(self, reservoir: str, inputs: Ints) -> Response:
        state, outputs = self._answer[reservoir].state, self._answer[reservoir].outputs
        own = {
            name: readout.predict(state, inputs)
            for name, readout in self._on_host.items()
            if RESERVOIR_OF[name] == reservoir
        }
        return Response(inputs, state, outputs | own)
