"""Plays a short session through `Runtime`, so that a Lava graph gets the messages that real decoding sends.

The other comparisons trace every stage. For that they widen the gateways' answers, and ask for a report after every
block, which then carries that block's update. Real runs do neither.
"""

import contextlib
import functools
import itertools
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from compile.gateways import LEARNED
from corticube.checking.verification.measures import equal
from corticube.checking.verification.pairs import CheckResults
from corticube.checking.verification.traces import CUBE_WEIGHTS
from corticube.data.recording import Recording
from corticube.decoding.backends import BACKENDS, FIXED
from corticube.decoding.modes import REINFORCEMENTS
from corticube.decoding.runtime import Pipeline, Runtime, blocks_of, run_frontend
from corticube.model import Model, integer_network, sole_member
from corticube.support.progress import progress
from reference.arrays import Array, Floats
from reference.delayed_updates import DelayedUpdates
from reference.network import RESERVOIR_OF
from reference.rules import Mode
from reference.session import UNKNOWN, Truth

AS_DECODED = "as decoded"

# Each way of decoding gets one round of blocks. These places in a round hold something else than full labels.
_ROUND_BLOCKS = 9
_UNLABELLED, _FLAGGED, _ONLY_STATE, _NO_STATE = 3, 5, 6, 7
_OUTLIER_SPREADS = 2047  # the most that a target's word holds
_RELEASE_BLOCKS = 5  # how often a scored round fetches the weights

Stages = dict[str, list[Array]]


def same_traffic(model: Model, source: Recording, backend: str, searched_blocks: int) -> tuple[CheckResults, int]:
    """Compare `backend` with `fixed` over the session, and also return its length in blocks.

    `model` has one member. The signal is taken from the first `searched_blocks` of `source`.
    """
    length = _ROUND_BLOCKS * (len(ways_to_decode(model)) + 1)
    signal = _sound_blocks(model, source, length, searched_blocks)
    expected = _play(model, FIXED, signal)
    found = _play(model, backend, signal)
    return _compare(model, expected, found), len(found.flagged)


def ways_to_decode(model: Model) -> list[Mode]:
    """List every way of adapting that the model has. A critic is also tried with feedback, and on the cue."""
    ways = [Mode()]
    if model.has_critic:
        ways.append(Mode(feedback=True, test="te1"))
    if model.has_frozen_readouts:
        return ways
    drivers = REINFORCEMENTS if model.has_critic else ("satisfaction",) if model.states else ()
    for driver in drivers:
        ways.append(Mode(reinforcement=driver))
        ways.append(Mode(supervised=True, reinforcement=driver, feedback=model.has_critic))
    if model.has_critic:
        ways.append(Mode(supervised=True, test="te1"))
    return [*ways, Mode(supervised=True)]


def _sound_blocks(model: Model, source: Recording, wanted: int, searched: int) -> list[Floats]:
    """Return the first blocks that are not flagged, since only those are learned from. Failing that, any will do."""
    outputs = itertools.islice(run_frontend(model, sole_member(model, "verify"), source), searched)
    sound = (block for (_, suspect), block in zip(outputs, blocks_of(model, source), strict=False) if not suspect)
    return list(itertools.islice(sound, wanted)) or list(itertools.islice(blocks_of(model, source), wanted))


class _Session:
    """Decodes on one backend, and notes what a user would see of it. Every stage gets one entry for each block."""

    def __init__(self, model: Model, backend: str, signal: Sequence[Floats]) -> None:
        self.runtime = Runtime(model, backend, quiet=True)
        self.stages: Stages = defaultdict(list)
        self.flagged: list[bool] = []
        self._signal = itertools.cycle(signal)
        self._rng = np.random.default_rng(0)

    @property
    def pipeline(self) -> Pipeline:
        return next(iter(self.runtime.pipelines.values()))

    def play_round(self, mode: Mode) -> None:
        for place in range(_ROUND_BLOCKS):
            block = next(self._signal)
            if place == _FLAGGED:
                block = np.full_like(block, np.nan)
            self.decode(block, self._labels(place), mode)

    def play_outlier(self, spreads: float) -> None:
        """Teach a trajectory that lies so many standard deviations from its mean."""
        truth = Truth(trajectory=self.runtime.model.targets.in_own_units(spreads))
        self.decode(next(self._signal), truth, Mode(supervised=True))

    def decode(self, block: Floats, truth: Truth, mode: Mode) -> None:
        model = self.runtime.model
        (decision,) = self.runtime.decode([block], [truth], mode)
        self.flagged.append(decision.flagged)
        if decision.state is not None:
            self.stages["decision.scores"].append(np.array(list(decision.scores.values())))
            self.stages["decision.state"].append(np.array([list(model.states).index(decision.state)]))
        if model.trajectory:
            self.stages["decision.trajectory"].append(np.array(list(decision.trajectory.values())))
        if (critic_outputs := self.pipeline.rules.memory.critic_outputs) is not None:
            self.stages["readout.satisfaction.outputs"].append(critic_outputs)

    def _labels(self, place: int) -> Truth:
        """Make up labels, so that every kind of update is sent whatever labels the recording has."""
        model = self.runtime.model
        state = int(self._rng.integers(len(model.states))) if model.states else None
        spreads = self._rng.standard_normal(len(model.trajectory))
        trajectory = model.targets.in_own_units(spreads) if model.trajectory else None
        if place == _UNLABELLED:
            return UNKNOWN
        if place == _ONLY_STATE:
            return Truth(state)
        return Truth(None if place == _NO_STATE else state, trajectory, satisfied=place % 4 == 1)

    def save(self) -> None:
        """Take the snapshot that saving takes. It is noted for the latest block, and as zeros for those before."""
        for stage, values in _saved_values(self.runtime.snapshot()).items():
            self._note(stage, values)

    def note_saturations(self) -> None:
        """Note whether the user would be warned. A readout on the chip tells of an update only after a report."""
        counts = self.runtime.saturations()
        for name in _learning_readouts(self.runtime.model):
            self._note(f"readout.{name}.saturations", np.array([counts[f"readout.{name}"] > 0]))

    def _note(self, stage: str, values: Array) -> None:
        blocks_between = len(self.flagged) - 1 - len(self.stages[stage])
        self.stages[stage] += [np.zeros_like(values)] * blocks_between + [values]


def _play(model: Model, backend: str, signal: Sequence[Floats]) -> _Session:
    """Play a round, a gap, a round in each way, and a break. An update is waiting at both interruptions."""
    session = _Session(model, backend, signal)
    *ways, last_way = ways_to_decode(model)
    with contextlib.closing(session.runtime), progress(f"Decoding in {backend}", len(ways) + 2) as advance:
        _play_as_scored(session)
        session.runtime.reset(keep_rates=True)  # as at a gap in a stream
        session.save()
        advance()
        for mode in ways:
            session.play_round(mode)
            session.save()  # as at a checkpoint of `live`
            advance()
        session.play_round(last_way)
        if model.trajectory and last_way.supervised:
            _saturate(session)
        session.pipeline.restart()  # as at a break in a recording
        session.save()
        advance()
    return session


def _play_as_scored(session: _Session) -> None:
    """Play a round as `evaluate --adapt` does. It decides with older weights, so a gateway must ask for the action."""
    model = session.runtime.model
    if model.has_frozen_readouts:
        session.play_round(Mode())
        return
    released = np.arange(_ROUND_BLOCKS) // _RELEASE_BLOCKS * _RELEASE_BLOCKS
    delayed = functools.partial(DelayedUpdates, known=dict.fromkeys(RESERVOIR_OF, released))
    session.pipeline.wrap(delayed, traced=True)
    session.play_round(Mode(supervised=True, reinforcement="td" if model.has_critic else None))


def _saturate(session: _Session) -> None:
    """Teach two opposite outliers, so that the second one's error overflows its word."""
    session.play_outlier(_OUTLIER_SPREADS)
    session.play_outlier(-_OUTLIER_SPREADS)
    session.save()
    session.note_saturations()
    session.play_outlier(_OUTLIER_SPREADS)  # leaves an update waiting


def _learning_readouts(model: Model) -> list[str]:
    return list(integer_network(sole_member(model, "verify"), "verify").readouts)


def _saved_values(model: Model) -> dict[str, Array]:
    """Return what a model file would hold of each stage. All but the weights shrink to a checksum for each array."""
    network = integer_network(sole_member(model, "verify"), "verify")
    cube = network.cube
    stdp_steps = cube.stdp.steps_run if cube.stdp else 0
    values = {CUBE_WEIGHTS: cube.weights, "cube.activity": _checksums(*vars(cube.activity).values(), stdp_steps)}
    for name, reservoir in network.reservoirs.items():
        values[f"reservoir.{name}.state"] = reservoir.state
    for name, readout in network.readouts.items():
        memory = [getattr(readout, part) for part in LEARNED if part != "weights"]
        values[f"readout.{name}.weights"] = readout.weights
        values[f"readout.{name}.memory"] = _checksums(*memory, readout.updates)
    return values


def _checksums(*arrays: Array | int) -> Array:
    return np.array([zlib.crc32(np.ascontiguousarray(array, np.int32).data) for array in arrays])


def _compare(model: Model, expected: _Session, found: _Session) -> CheckResults:
    flagged = sum(expected.flagged)
    idle = None
    if 2 * flagged > len(expected.flagged):
        idle = f"too few updates were sent, since {flagged} of {len(expected.flagged)} blocks were flagged"
    learning = [f"readout.{name}.weights" for name in _learning_readouts(model)]
    for stage in _stages_read(expected.stages, found.runtime.backend):
        result = equal(np.array(expected.stages[stage]), np.array(found.stages[stage]))
        yield stage, AS_DECODED, replace(result, idle=idle) if result.passed and stage in learning else result


def _stages_read(stages: Stages, backend: str) -> Iterator[str]:
    """Yield the stages that `backend` can show. A board's neurons and synapses are not read back."""
    for stage in stages:
        if not (BACKENDS[backend].on_board and stage.startswith(("cube.", "reservoir."))):
            yield stage
