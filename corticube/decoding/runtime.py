"""Runs a model's members on a backend, and joins their outcomes into decisions."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from compile.kernels import FixedEngine, runs_in_bulk
from corticube.data.labels import cued_truths, require_labels_for
from corticube.data.recording import STRETCH_BLOCKS, Blocks, Recording, restart_blocks
from corticube.decoding import backends
from corticube.decoding.amplitudes import AmplitudeWatch, warn_of_ratio
from corticube.decoding.as_trained import model_blocks, model_rows, signal_as_trained, truths_of
from corticube.decoding.counters import BlockCounts
from corticube.decoding.decision import Decision, trajectory_decisions
from corticube.decoding.drift import Drift
from corticube.model import Member, Model
from corticube.support.progress import progress
from reference.arrays import Floats, Ints
from reference.decisions import vote
from reference.delayed_updates import DelayedUpdates, release_blocks
from reference.engine import Engine, EngineWrapper
from reference.errors import InputError
from reference.frontend.stage import FrontEnd
from reference.network import TRAJECTORY, Network
from reference.rules import Mode, Outcome, Rules
from reference.session import UNKNOWN, UNUSABLE, Truth, stretches

FrontEndOutput = tuple[Floats, bool]  # a block's currents, and whether it is suspect
Wrap = Callable[[Engine, Network], Engine]  # makes an `EngineWrapper`
# Voters take turns, and a turn is slow to begin in NEST.
_VOTER_TURN_BLOCKS = 200


class Pipeline:
    """A pipeline runs one member's front end, engine and rules. The engine starts with the first block."""

    def __init__(self, model: Model, member: Member, backend: str, traced: bool = False) -> None:
        self._member = member
        self._timing = model.timing
        self._backend = backend
        self._traced = traced
        self.frontend = FrontEnd(
            model.settings.frontend, model.timing, member.frontend, backends.BACKENDS[backend].plain
        )
        amplitude = member.network.action_amplitude
        self.rules = Rules(
            model.settings, model.targets, model.timing.block_s, amplitude, member.memory, model.thresholds
        )
        self._engine: Engine | None = None

    @property
    def engine(self) -> Engine:
        if self._engine is None:
            self._engine = self._start_engine()
        return self._engine

    @property
    def is_wrapped(self) -> bool:
        return isinstance(self._engine, EngineWrapper)

    def _start_engine(self) -> Engine:
        return backends.start_engine(self._member, self._timing, self._backend, self._traced)

    def restart(self) -> None:
        """Clear all activity, and keep what the readouts have learned and the units' rates.

        The cube goes back to the weights that it started with, since STDP's weights recall the last seconds.
        """
        self._member = self.snapshot().with_cube_of(self._member).at_rest()
        self.close()
        self.frontend.restart()
        self.rules.memory = self._member.memory
        if isinstance(self._engine, EngineWrapper):
            self._engine.engine = self._start_engine()
        else:
            self._engine = None

    def wrap(self, wrapper: Wrap, traced: bool = False) -> None:
        """Put a wrapper around the engine.

        Set `traced` if the wrapper needs the counts and states. It acts only on an engine that has not started.
        """
        self._traced |= traced
        self._engine = wrapper(self.engine, self._member.network)

    def step(self, frontend_output: FrontEndOutput, truth: Truth, mode: Mode) -> Outcome:
        """Decide on one block of the front end's output, then learn from it unless it is suspect."""
        currents_pa, suspect = frontend_output
        engine = self.engine
        truth = UNUSABLE if suspect else truth
        self.rules.prepare(engine, truth, mode)
        return self.rules.step(engine, engine.run_cube(currents_pa), truth, mode)

    def snapshot(self) -> Member:
        """Return the member as it is now."""
        member = backends.with_network(self._member, self._engine.snapshot()) if self._engine else self._member
        return replace(member, frontend=self.frontend.snapshot(), memory=self.rules.memory)

    def close(self) -> None:
        if self._engine:
            self._engine.close()


class Runtime:
    """A runtime runs a model on a backend, from one recording to the next.

    It trusts its arguments, which `Decoder` checks.
    """

    model: Model  # as of the last reset; `snapshot` has what it has learned since
    pipelines: dict[str, Pipeline]
    blocks_done: int
    leftover: Floats  # samples that do not yet fill a block

    def __init__(self, model: Model, backend: str | None = None, quiet: bool = False) -> None:
        """Set the model up on a backend.

        A `quiet` runtime neither counts blocks nor warns of the signal, as suits a study's many runs.
        """
        self.backend = backends.choose_backend(model, backend)
        self._quiet = quiet
        # They outlast a reset, but not a new stream.
        self.block_counts = BlockCounts(model.channels, model.timing.block_s)
        self._watch = AmplitudeWatch(model)
        self.blocks_in_bulk = 0  # tells `verify` whether that path ran
        self._load(model)

    def _load(self, model: Model) -> None:
        self.model = model
        self.blocks_done = model.blocks_done
        self.leftover = model.leftover
        self.pipelines = {name: Pipeline(model, member, self.backend) for name, member in model.members.items()}

    def feed(self, samples: Floats, mode: Mode) -> list[Decision]:
        """Decode each block that the samples (any number, channels) complete, and keep the rest."""
        length = self.model.timing.block_samples
        samples = np.concatenate([self.leftover, samples])
        whole = len(samples) - len(samples) % length
        self.leftover = samples[whole:].copy()
        blocks = samples[:whole].reshape(-1, length, samples.shape[1])
        return self.decode(blocks, [UNKNOWN] * len(blocks), mode)

    def stream(
        self,
        recording: Recording,
        mode: Mode,
        order: Ints | None = None,
        scored: bool = False,
        wrapper: Wrap | None = None,
    ) -> Iterator[Decision]:
        """Decode a whole recording from rest, and yield its decisions.

        Each trial starts from rest too. If the run is `scored`, updates act only after a while.
        """
        model = self.model
        blocks = blocks_of(model, recording)
        count = recording.sample_count // model.timing.block_samples
        truths = [UNKNOWN] * count
        if mode.adapts or mode.test == "te1":
            truths = truths_of(model, recording)
            require_labels_for(truths, recording, model.states, model.trajectory, mode)
        self.block_counts = BlockCounts(model.channels, model.timing.block_s)
        self._watch.done = True  # `blocks_of` has looked, and could name the recording
        self.reset()
        if scored and mode.adapts:
            # A flagged stretch does not end its cue.
            cues = cued_truths(recording, model.states, model.trajectory, model.timing)
            known = release_blocks(cues if order is None else [cues[block] for block in order], model.timing.block_s)
            wrapper = functools.partial(DelayedUpdates, known=known)
        if wrapper:
            for pipeline in self.pipelines.values():
                pipeline.wrap(wrapper, traced=True)
        turn = count if order is not None else _VOTER_TURN_BLOCKS if len(model.members) > 1 else 1
        turn = max(turn, STRETCH_BLOCKS * self.takes_blocks_in_bulk(mode))
        with progress(f"Decoding in {self.backend}", count) as advance:
            for stretch in stretches(count, restart_blocks(recording, model.timing.block_samples)):
                for pipeline in self.pipelines.values() if stretch.start else ():
                    pipeline.restart()
                for start in range(stretch.start, stretch.stop, turn):
                    own = slice(start, min(start + turn, stretch.stop))
                    taken = blocks.take(own.stop - start)
                    yield from self.decode(taken, truths[own], mode, None if order is None else order[own] - start)
                    advance(own.stop - start)
        self.block_counts.warn_if_idle(mode, recording.name)

    def decode(
        self, blocks: Floats | Sequence[Floats], truths: Sequence[Truth], mode: Mode, order: Iterable[int] | None = None
    ) -> list[Decision]:
        """Decode the blocks, and return a decision for each.

        Each member takes all the blocks in turn, since NEST holds one cube at a time.

        Given an `order`, the front end sees the blocks as they are, and all after it in that order.
        """
        indices = range(len(truths)) if order is None else list(order)
        if not self._quiet and (ratio := self._watch.see(blocks)):
            warn_of_ratio(ratio, "the signal")
        in_bulk = len(blocks) > 1 and order is None and self.takes_blocks_in_bulk(mode)
        if in_bulk and (decisions := self._decode_in_bulk(np.asarray(blocks))):
            return decisions
        outcomes = []
        for pipeline in self.pipelines.values():
            frontend_output = []
            faults = []
            array_faults = []
            for block in blocks:
                frontend_output.append(pipeline.frontend.step(block, mode.hold_dead_channels))
                faults.append(pipeline.frontend.faulty_blocks)
                array_faults.append(pipeline.frontend.array_fault)
            outcomes.append([pipeline.step(frontend_output[index], truths[index], mode) for index in indices])
        if len(blocks) and not self._quiet:
            for index, outcome in zip(indices, outcomes[0], strict=True):
                self.block_counts.add(outcome, frontend_output[index][1], faults[index], mode)
            self.block_counts.add_array_faults(array_faults, self.frontend.follower)
            self.block_counts.warn_of_saturations(self.saturations())
        return [
            self._join(ballots, flagged=frontend_output[index][1])
            for index, ballots in zip(indices, zip(*outcomes, strict=True), strict=True)
        ]

    def takes_blocks_in_bulk(self, mode: Mode) -> bool:
        """Return whether many blocks can go through the kernels in one call.

        An rsnn's block takes less time than Python's calls around it, and a trajectory needs no rule between blocks.
        """
        model = self.model
        if not runs_in_bulk(model.kind) or model.states or mode.adapts:
            return False
        plain = all(voter.frontend.takes_many_blocks and not voter.is_wrapped for voter in self.pipelines.values())
        return plain and self.backend == backends.FIXED

    def _decode_in_bulk(self, blocks: Floats) -> list[Decision] | None:
        """Decode many blocks in one call, or return None if the front end has to step through them.

        `verify` compares the result with that of single steps.
        """
        (pipeline,) = self.pipelines.values()
        model = self.model
        first = self.blocks_done + 1
        if (stepped := pipeline.frontend.step_all(blocks)) is None:
            return None
        currents_pa, faults = stepped
        assert isinstance(pipeline.engine, FixedEngine)
        paths = model.targets.in_own_units(pipeline.engine.run_blocks(currents_pa)[TRAJECTORY])
        self.blocks_done += len(blocks)
        self.blocks_in_bulk += len(blocks)
        if not self._quiet:
            self.block_counts.blocks += len(blocks)
            self.block_counts.flagged_blocks += int(np.count_nonzero(faults))
            self.block_counts.add_array_faults(faults[faults > 0].tolist(), self.frontend.follower)
            self.block_counts.warn_of_saturations(self.saturations())
        times_s = np.arange(first, self.blocks_done + 1) * model.timing.block_samples / model.timing.rate_hz
        return trajectory_decisions(times_s, model.trajectory, paths, faults > 0)

    def decode_counts(self, inputs: Mapping[str, Ints]) -> list[Decision]:
        """Return decisions from what each member's cube gave (blocks, inputs) in an earlier run."""
        outcomes = [
            [pipeline.rules.step(pipeline.engine, row, UNKNOWN, Mode()) for row in inputs[name]]
            for name, pipeline in self.pipelines.items()
        ]
        return [self._join(ballots, flagged=False) for ballots in zip(*outcomes, strict=True)]

    def _join(self, outcomes: Sequence[Outcome], flagged: bool) -> Decision:
        model = self.model
        first = outcomes[0]
        states = list(model.states)
        state = first.state
        predicted = first.predicted
        scores = first.scores
        trajectory = first.trajectory
        if len(outcomes) > 1:
            ballots = np.array([[outcome.state, outcome.predicted] for outcome in outcomes])
            state, predicted = vote(ballots, model.votes_needed, len(states))
            scores = np.mean([outcome.scores for outcome in outcomes], axis=0)
            trajectory = np.mean([outcome.trajectory for outcome in outcomes], axis=0)
        self.blocks_done += 1
        return Decision(
            time_s=self.blocks_done * model.timing.block_samples / model.timing.rate_hz,
            state=None if state is None else states[state],
            scores=dict(zip(states, scores.tolist(), strict=True)),
            trajectory=dict(zip(model.trajectory, trajectory.tolist(), strict=True)),
            satisfied=2 * sum(bool(voter.satisfied) for voter in outcomes) >= len(outcomes)
            if model.has_critic
            else None,
            overturned=bool(state != predicted),
            flagged=flagged,
        )

    @property
    def frontend(self) -> FrontEnd:
        """Return the first member's front end. A model of spike counts has no other."""
        return next(iter(self.pipelines.values())).frontend

    def drift(self) -> Drift | None:
        """Return how far the units' rates have drifted, or None unless the signal is spike counts."""
        follower = self.frontend.follower
        return Drift.of(self.model.channels, follower) if follower else None

    def saturations(self) -> dict[str, int]:
        """Return, for each stage of each member, how many values have been too large for their word."""
        return {
            self.model.stage_name(name, stage): count
            for name, pipeline in self.pipelines.items()
            for stage, count in pipeline.engine.saturations().items()
        }

    def snapshot(self) -> Model:
        """Return the model as it is now, with all that it has learned and holds."""
        members = {name: pipeline.snapshot() for name, pipeline in self.pipelines.items()}
        return replace(self.model, members=members, blocks_done=self.blocks_done, leftover=self.leftover)

    def reset(self, keep_rates: bool = False) -> None:
        """Clear all activity and keep what was learned. With `keep_rates`, the units' followed rates stay too."""
        follower = self.frontend.follower
        self.close()
        self._load(self.model.at_rest())
        if keep_rates:
            self.frontend.follower = follower

    def close(self) -> None:
        """Release the backend, and keep the state."""
        pipelines = self.pipelines
        try:
            self._load(self.snapshot())
        finally:
            for pipeline in pipelines.values():
                pipeline.close()


def blocks_of(model: Model, recording: Recording) -> Blocks:
    """Return a recording's blocks in the model's channel order and units. It must fill at least one block."""
    model_rows(model, recording)
    if recording.sample_count < model.timing.block_samples:
        raise InputError(
            f"{recording.name} has {recording.sample_count} samples, fewer than one block "
            f"({model.timing.block_samples}). Give a longer recording."
        )
    return model_blocks(model, signal_as_trained(model, recording))


def run_frontend(model: Model, member: Member, recording: Recording) -> Iterator[FrontEndOutput]:
    """Run a member's front end from rest, and yield each block's currents and whether the block is suspect."""
    frontend = FrontEnd(model.settings.frontend, model.timing, member.frontend.at_rest())
    blocks = blocks_of(model, recording)
    restarts = set(restart_blocks(recording, model.timing.block_samples))
    for index, block in enumerate(blocks):
        if index in restarts:
            frontend.restart()
        yield frontend.step(block)
