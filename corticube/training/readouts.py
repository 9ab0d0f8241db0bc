"""Fits a network's readouts on its cube's spike counts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from corticube.model import Model
from corticube.training.building import CountedSession, random_stream
from reference.arrays import Ints
from reference.delayed_updates import DelayedUpdates, release_blocks
from reference.engine import Engine
from reference.float_backend import FloatReadout, float_engine, float_reservoirs
from reference.network import CRITIC, Network
from reference.rules import Mode, Outcome, RuleMemory, Rules, approach_for_session
from reference.session import shuffled_cue_order, stretches


class ReadoutTrainer:
    """Runs the reservoirs, readouts and rules of a float network on spike counts."""

    def __init__(self, model: Model, network: Network) -> None:
        self._model, self._settings, self._timing, self._targets = model, model.settings, model.timing, model.targets
        self.network = network

    def copy(self) -> "ReadoutTrainer":
        return ReadoutTrainer(self._model, self.network)

    def run(
        self, session: CountedSession, mode: Mode, batched: bool = False, scored: bool = False
    ) -> Iterator[Outcome]:
        """Once exhausted, `network` holds what was learned. If it is to be `scored`, updates act only after a while."""
        network = self.network
        engine: Engine
        engine = stages = float_engine(network, self._timing, batched)
        if scored:
            engine = DelayedUpdates(engine, network, release_blocks(session.truths, self._timing.block_s))
        rules = Rules(
            self._settings,
            self._targets,
            self._timing.block_s,
            network.action_amplitude,
            RuleMemory(),
            self._model.thresholds,
        )
        for own in stretches(len(session.truths), session.restarts):
            if own.start:
                rules.memory = RuleMemory()
                stages.reservoirs = float_reservoirs(network)
            if own.start and mode.reinforcement:  # only the trace rule gives a readout a memory
                stages.readouts = {
                    name: FloatReadout(stage.snapshot().at_rest()) for name, stage in stages.readouts.items()
                }
            for counts, truth in zip(session.counts[own], session.truths[own], strict=True):
                yield rules.step(engine, counts - network.count_baseline, truth, mode)
        self.network = engine.snapshot().at_rest()

    def _can_batch(self, session: CountedSession, mode: Mode) -> bool:
        """Whether no update depends on a readout's outputs, and the session is long enough to repay the set-up."""
        states, has_critic = len(self._targets.state_weights), CRITIC in self.network.reservoirs
        given = mode.approach == "ta1" or (mode.approach == "ta2" and states == 2)
        # Where a block has no cue, the critic is shown the actor's choice.
        cued = not has_critic or all(truth.state is not None for truth in session.truths)
        plain = self._settings.readout.forgetting == 1 and not mode.reinforcement
        return given and cued and plain and 4 * len(session.truths) > self._settings.reservoir.size

    def train(
        self, sessions: Sequence[CountedSession], resumed: bool, advance: Callable[[], None], judged: bool = False
    ) -> Ints:
        """Train. Returns rows of label and decision, with -1 for none.

        If `judged`, each decision is made without the updates of its own cue.
        """
        settings, record = self._settings, []
        rng = random_stream(settings, "cue order")
        for index, session in enumerate(sessions):
            if settings.training.shuffle_cues:
                order = shuffled_cue_order(session.truths, rng, session.restarts)
                session = replace(session, counts=session.counts[order], truths=[session.truths[i] for i in order])
            mode = Mode(
                supervised=True,
                reinforcement="satisfaction" if any(truth.update_reinforcement for truth in session.truths) else None,
                approach=approach_for_session(settings.critic.approach, first=not (index or resumed)),
            )
            for outcome, truth in zip(
                self.run(session, mode, not judged and self._can_batch(session, mode), judged),
                session.truths,
                strict=True,
            ):
                record.append([-1 if state is None else state for state in (truth.state, outcome.state)])
                advance()
        return np.array(record)
