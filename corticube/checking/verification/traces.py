"""Runs a backend and records every stage, under the same names for all backends."""

import contextlib
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from corticube.decoding import backends
from corticube.decoding.runtime import FrontEndOutput, Pipeline
from corticube.model import Member, Model
from corticube.support.progress import progress
from reference.arrays import Array
from reference.engine import CubeOutput, Engine, Response
from reference.float_backend import FloatReservoir
from reference.network import ACTOR
from reference.rules import Mode, Outcome
from reference.session import Truth

SPIKES = "cube.spikes"
COUNTS = "cube.counts"  # holds a `CubeOutput` for each block
CUBE_WEIGHTS = "cube.weights"
DECISION = "decision"

Stimulus = Sequence[tuple[FrontEndOutput, Truth]]


@dataclass
class Trace:
    """Holds the values of every stage in each block of one run."""

    stages: dict[str, list[Array]] = field(default_factory=lambda: defaultdict(list))  # in the order of the pipeline
    outcomes: list[Outcome] = field(default_factory=list)
    saturations: dict[str, int] = field(default_factory=dict)

    def add(self, engine: Engine, output: CubeOutput, responses: dict[str, Response]) -> None:
        """Record the values of every stage in the block that `engine` has just run."""
        weights = engine.weights()
        self.stages[SPIKES].append(engine.spikes().T.copy())
        self.stages[COUNTS].append(output)
        if weights.cube_pa is not None:
            self.stages[CUBE_WEIGHTS].append(weights.cube_pa)
        for reservoir, response in responses.items():
            self.stages[f"reservoir.{reservoir}.state"].append(response.state)
            for readout, outputs in response.outputs.items():
                self.stages[f"readout.{readout}.outputs"].append(outputs)
                self.stages[f"readout.{readout}.weights"].append(weights.readouts[readout])


def _every_rule(model: Model) -> Iterator[Mode]:
    """Return an endless series of modes, one a block, that exercises every learning rule of the model.

    Unless the readouts are frozen, RLS learns in every block, and the ways to drive the trace rule take turns.
    """
    if model.has_frozen_readouts:
        return itertools.repeat(Mode(feedback=model.has_critic))
    drivers = ("satisfaction", "critic", "td") if model.has_critic else ("satisfaction",)
    return itertools.cycle([Mode(True, driver, feedback=model.has_critic) for driver in drivers])


def run_free(model: Model, member: Member, backend: str, stimulus: Stimulus) -> Trace:
    """Run and record the whole pipeline, in which each stage works on what the stage before it gave."""
    trace = Trace()
    pipeline = Pipeline(model, member, backend, traced=True)
    with contextlib.closing(pipeline), progress(f"Running {backend}", len(stimulus)) as advance:
        for (frontend_output, truth), mode in zip(stimulus, _every_rule(model), strict=False):
            outcome = pipeline.step(frontend_output, truth, mode)
            trace.add(pipeline.engine, outcome.responses[ACTOR].inputs, outcome.responses)
            if outcome.state is not None:
                trace.stages[DECISION].append(np.array([outcome.state]))
            trace.outcomes.append(outcome)
            advance()
        trace.saturations = pipeline.engine.saturations()
    return trace


def run_forced(
    model: Model, member: Member, backend: str, stimulus: Stimulus, leader: Trace, restarted: bool = False
) -> Trace:
    """Run each stage on the inputs that the same stage had in `leader`, so that a fault stays where it is.

    If `restarted`, that includes a float reservoir's own last state, so that no error builds up.
    """
    trace = Trace()
    engine = backends.start_staged_engine(member, model.timing, backend)
    with progress(f"Running {backend} stage by stage", len(stimulus)) as advance:
        for ((currents_pa, _), _), led in zip(stimulus, leader.outcomes, strict=True):
            output = engine.run_cube(currents_pa)
            responses = {
                name: Response(
                    given.inputs,
                    engine.reservoirs[name].step(given.inputs),
                    {key: engine.readouts[key].predict(given.state, given.inputs) for key in given.outputs},
                )
                for name, given in led.responses.items()
            }
            engine.learn(led.updates)
            if restarted:
                engine.reservoirs = {
                    name: FloatReservoir(replace(stage.snapshot(), state=led.responses[name].state))
                    for name, stage in engine.reservoirs.items()
                }
            trace.add(engine, output, responses)
            advance()
    return trace
