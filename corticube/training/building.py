"""Builds a float network. The cube does not depend on the readouts, so it runs once, ahead of them."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from reference.arrays import Ints
from reference.cube import CubeModel
from reference.errors import InputError
from reference.float_backend import FloatCube
from reference.frontend.stage import FrontEnd, FrontEndModel
from reference.network import (
    ACTOR,
    CRITIC,
    RESERVOIR_OF,
    SATISFACTION,
    STATE,
    TRAJECTORY,
    Network,
    ReservoirModel,
    Traces,
    build_readout,
    build_reservoir,
)
from reference.session import UNUSABLE, Session, Truth, restarts_within
from reference.settings import Settings
from reference.targets import Targets
from reference.timing import Timing


@dataclass(frozen=True)
class CountedSession:
    counts: Ints  # (blocks, inputs): the cube's outputs, which for an rsnn are spike patterns
    truths: Sequence[Truth]
    restarts: Sequence[int] = ()

    def excerpt(self, own: slice) -> "CountedSession":
        truths = self.truths[own]
        restarts = restarts_within(self.restarts, slice(own.start, own.start + len(truths)))
        return CountedSession(self.counts[own], truths, restarts)


@dataclass(frozen=True)
class TrainedActor:
    """The actor's reservoir, and what is taken off the counts before it."""

    reservoir: ReservoirModel | Traces
    count_baseline: Ints
    input_gain: float | None = None  # None takes the one that brings the counts to unit variance
    is_linear_filter: bool = False
    ridge_share: float = 1.0  # of `readout.ridge`
    # From each of these blocks on, the readouts learn from a cube whose projection was fitted without that stretch.
    stand_ins: dict[int, CubeModel] = field(default_factory=dict)


def random_stream(settings: Settings, purpose: str) -> np.random.Generator:
    """Each part has its own, so that resizing one leaves the others as they were."""
    return np.random.default_rng([settings.seed, *purpose.encode()])


def count_sessions(
    settings: Settings,
    timing: Timing,
    frontend: FrontEndModel,
    cube: CubeModel,
    sessions: Sequence[Session],
    stand_ins: Mapping[int, CubeModel] | None = None,
) -> tuple[list[CountedSession], CubeModel]:
    """Each session's spike counts, and the cube as STDP leaves it. `stand_ins` are as in `TrainedActor`."""
    counted, running, blocks = [], cube, itertools.count()
    for session in sessions:
        counts, truths = np.empty((len(session.truths), cube.inputs), np.int16), list[Truth]()
        filters = FrontEnd(settings.frontend, timing, frontend)
        for stretch in session.unbroken():
            stage = FloatCube(running, timing.counted_steps)  # STDP's weights are a memory too
            filters.restart()
            for (currents_pa, suspect), truth in zip(map(filters.step, stretch.blocks()), stretch.truths, strict=True):
                if stand_ins and (stand_in := stand_ins.get(next(blocks))):
                    stage = FloatCube(running := stand_in, timing.counted_steps)
                counts[len(truths)] = stage.step(currents_pa)[1]
                truths.append(UNUSABLE if suspect else truth)
        counted.append(CountedSession(counts, truths, session.restarts))
        running = stage.snapshot().at_rest()
    return counted, cube if stand_ins else running


def build_network(
    settings: Settings,
    targets: Targets,
    cube: CubeModel,
    sessions: Sequence[CountedSession],
    actor: TrainedActor | None = None,
) -> Network:
    """Return a network of untrained readouts, and random reservoirs but for a trained `actor`, scaled to the counts."""
    counts = np.concatenate([session.counts for session in sessions])
    if not counts.any():
        raise InputError("The cube never fired. Raise frontend.current_mean_pa or lower cube.threshold_mv.")
    if actor and actor.input_gain is not None:
        gain = actor.input_gain
    else:
        gain = max(float(np.mean([column.var() for column in counts.T])), 1.0) ** -0.5
    sizes = {
        STATE: len(targets.state_weights),
        TRAJECTORY: len(targets.trajectory_centre),
        SATISFACTION: len(targets.satisfaction_weights),
    }
    inputs = {ACTOR: cube.inputs} | ({CRITIC: cube.inputs + sizes[STATE]} if sizes[SATISFACTION] else {})
    reservoirs: dict[str, ReservoirModel | Traces] = {
        name: actor.reservoir
        if actor and name == ACTOR
        else build_reservoir(settings.reservoir, count, gain, random_stream(settings, name))
        for name, count in inputs.items()
    }
    features = {name: reservoir.size + reservoir.readout_inputs + 1 for name, reservoir in reservoirs.items()}
    shares = {ACTOR: actor.ridge_share if actor else 1.0, CRITIC: 1.0}
    readouts = {
        name: build_readout(settings, features[RESERVOIR_OF[name]], outputs, gain, shares[RESERVOIR_OF[name]])
        for name, outputs in sizes.items()
        if outputs
    }
    if settings.cube.stdp == "training":
        cube = cube.frozen()
    baseline = actor.count_baseline if actor else np.rint(counts.mean(axis=0)).astype(np.int64)
    amplitude = max(1, round(settings.critic.action_scale / gain))
    return Network(cube, baseline, amplitude, reservoirs, readouts, bool(actor and actor.is_linear_filter))
