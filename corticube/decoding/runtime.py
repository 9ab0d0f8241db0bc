"""Runs a model's members on a backend, and joins their outcomes into decisions."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from corticube.data.channels import match_channels
from corticube.data.recording import Recording, restart_blocks
from corticube.decoding import backends
from corticube.decoding.amplitudes import AmplitudeWatch, warn_of_ratio
from corticube.decoding.as_trained import model_blocks, signal_as_trained
from corticube.decoding.decision import Decision
from corticube.decoding.tally import Tally
from corticube.model import Member, Model
from reference.arrays import Floats, Ints
from reference.engine import Engine, EngineWrapper
from reference.errors import InputError
from reference.frontend.stage import FrontEnd
from reference.network import Network
from reference.rules import Mode, Outcome, Rules
from reference.session import UNKNOWN, UNUSABLE, Truth
from reference.voting import vote

Sensed = tuple[Floats, bool]  # a block's currents, and whether it is suspect
Wrap = Callable[[Engine, Network], Engine]  # makes an `EngineWrapper`


class Chain:
    """One member at work. Its backend starts with the first block."""

    def __init__(self, model: Model, member: Member, backend: str, traced: bool = False) -> None:
        self._member, self._timing, self._backend, self._traced = member, model.timing, backend, traced
        self.frontend = FrontEnd(model.settings.frontend, model.timing, member.frontend)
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

    def _start_engine(self) -> Engine:
        return backends.start_engine(self._member, self._timing, self._backend, self._traced)

    def restart(self) -> None:
        """Keeps what the readouts have learned, and nothing else: STDP's weights recall the last seconds too."""
        self._member = self.snapshot().with_cube_of(self._member).at_rest()
        self.close()
        self.frontend.restart()
        self.rules.memory = self._member.memory
        if isinstance(self._engine, EngineWrapper):
            self._engine.engine = self._start_engine()
        else:
            self._engine = None

    def wrap(self, wrapper: Wrap) -> None:
        self._engine = wrapper(self.engine, self._member.network)

    def play(self, sensed: Sensed, truth: Truth, mode: Mode) -> Outcome:
        currents_pa, suspect = sensed
        return self.rules.play(self.engine, self.engine.sense(currents_pa), UNUSABLE if suspect else truth, mode)

    def snapshot(self) -> Member:
        member = backends.with_network(self._member, self._engine.snapshot()) if self._engine else self._member
        return replace(member, frontend=self.frontend.snapshot(), memory=self.rules.memory)

    def close(self) -> None:
        if self._engine:
            self._engine.close()


class Runtime:
    def __init__(
        self, model: Model, backend: str, tally: Tally | None = None, watch: AmplitudeWatch | None = None
    ) -> None:
        self._model, self._tally, self._watch = model, tally, watch
        self.chains = {name: Chain(model, member, backend) for name, member in model.members.items()}
        self.blocks_done = model.blocks_done

    def decode(
        self, blocks: Iterable[Floats], truths: Sequence[Truth], mode: Mode, order: Iterable[int] | None = None
    ) -> list[Decision]:
        """Each member takes all the blocks in turn, since NEST holds one cube at a time.

        Given an `order`, the front end sees the blocks as they are, and all after it in that order.
        """
        blocks, indices = list(blocks), range(len(truths)) if order is None else list(order)
        if self._watch and (ratio := self._watch.see(blocks)):
            warn_of_ratio(ratio, "the signal")
        outcomes = []
        for chain in self.chains.values():
            sensed, faults = [], []
            for block in blocks:
                sensed.append(chain.frontend.step(block, mode.hold_dead_channels))
                faults.append(chain.frontend.faulty_blocks)
            outcomes.append([chain.play(sensed[index], truths[index], mode) for index in indices])
        if self._tally and blocks:
            for index, outcome in zip(indices, outcomes[0], strict=True):
                self._tally.add(outcome, sensed[index][1], faults[index], mode)
            self._tally.warn_of_saturations(self.saturations())
        return [
            self._join(ballots, flagged=sensed[index][1])
            for index, ballots in zip(indices, zip(*outcomes, strict=True), strict=True)
        ]

    def restart(self) -> None:
        """For a new trial, or after a break. The clock runs on."""
        for chain in self.chains.values():
            chain.restart()

    def decode_counts(self, inputs: Mapping[str, Ints]) -> list[Decision]:
        """Goes on from what each member's cube gave (blocks, inputs) in an earlier run."""
        outcomes = [
            [chain.rules.play(chain.engine, row, UNKNOWN, Mode()) for row in inputs[name]]
            for name, chain in self.chains.items()
        ]
        return [self._join(ballots, flagged=False) for ballots in zip(*outcomes, strict=True)]

    def _join(self, outcomes: Sequence[Outcome], flagged: bool) -> Decision:
        model, first = self._model, outcomes[0]
        states, state, predicted = list(model.states), first.state, first.predicted
        scores, trajectory = first.scores, first.trajectory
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
            satisfied=2 * sum(bool(each.satisfied) for each in outcomes) >= len(outcomes) if model.has_critic else None,
            overturned=bool(state != predicted),
            flagged=flagged,
        )

    def saturations(self) -> dict[str, int]:
        return {
            self._model.stage_name(name, stage): count
            for name, chain in self.chains.items()
            for stage, count in chain.engine.saturations().items()
        }

    def snapshot(self) -> Model:
        members = {name: chain.snapshot() for name, chain in self.chains.items()}
        return replace(self._model, members=members, blocks_done=self.blocks_done)

    def close(self) -> None:
        for chain in self.chains.values():
            chain.close()


def blocks_of(model: Model, recording: Recording) -> Iterator[Floats]:
    match_channels(recording, model.channels, model.timing.rate_hz)
    if recording.sample_count < model.timing.block_samples:
        raise InputError(
            f"{recording.name} has {recording.sample_count} samples, fewer than one block "
            f"({model.timing.block_samples}). Give a longer recording."
        )
    return model_blocks(model, signal_as_trained(model, recording))


def sense(model: Model, member: Member, recording: Recording) -> Iterator[Sensed]:
    frontend = FrontEnd(model.settings.frontend, model.timing, member.frontend.at_rest())
    blocks, restarts = blocks_of(model, recording), set(restart_blocks(recording, model.timing.block_samples))
    for index, block in enumerate(blocks):
        if index in restarts:
            frontend.restart()
        yield frontend.step(block)
