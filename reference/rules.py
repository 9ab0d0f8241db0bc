"""What the decoder decides and learns in each block, with the papers' ways to train and test. Written once."""

from dataclasses import dataclass, replace

import numpy as np

from reference.arrays import Floats, Ints
from reference.decisions import Thresholds, next_state
from reference.engine import Choice, Engine, Response, Update
from reference.network import ACTOR, CRITIC, SATISFACTION, STATE, TRAJECTORY
from reference.session import Truth
from reference.settings import Settings
from reference.targets import Targets

REVERTING = ("ta2", "ta4")
_SHOWING_THE_CUE = ("ta1", "ta2")


@dataclass(frozen=True)
class Mode:
    """A mode says what the rules do beyond deciding."""

    supervised: bool = False
    reinforcement: str | None = None  # "satisfaction", "critic" or "td"
    feedback: bool = False
    test: str = "te2"
    # Set in training alone. While decoding, a label must not reach the critic, whose verdict can change the decision.
    approach: str | None = None
    hold_dead_channels: bool = False  # for the front end

    @property
    def adapts(self) -> bool:
        return self.supervised or self.reinforcement is not None


@dataclass(frozen=True)
class RuleMemory:
    """This holds what the rules carry from one block to the next."""

    scores: Floats | None = None
    critic_outputs: Floats | None = None
    satisfied: bool | None = None  # as given, and only if the critic may learn from it
    predicted: int | None = None


@dataclass(frozen=True)
class Outcome:
    """An outcome holds what one member decided and learned in one block."""

    scores: Floats
    predicted: int | None  # by the actor
    state: int | None  # after feedback
    trajectory: Floats
    satisfied: bool | None  # in the critic's view
    responses: dict[str, Response]
    updates: dict[str, Update]


class Rules:
    """The rules turn an engine's outputs into a decision, and a block's labels into updates."""

    def __init__(
        self,
        settings: Settings,
        targets: Targets,
        block_s: float,
        action_amplitude: int,
        memory: RuleMemory,
        thresholds: Thresholds,
    ) -> None:
        self._thresholds = thresholds
        self._settings = settings
        self._targets = targets
        self._actions = np.eye(len(targets.state_weights))
        self._action_amplitude = action_amplitude
        self._kept = smoothing_share(settings, block_s)
        self.memory = memory

    def prepare(self, engine: Engine, truth: Truth, mode: Mode) -> None:
        """Tell the engine, before a block, the head starts that smoothing and hysteresis give each state.

        `_decide` still has the last word.
        """
        if not len(self._targets.satisfaction_weights) or mode.approach:
            return
        head_starts = np.zeros(len(self._actions))
        fresh_share = 1.0
        present = None
        if self._kept and self.memory.scores is not None:
            head_starts = self._kept * self.memory.scores
            fresh_share = 1 - self._kept
        if hysteresis := self._thresholds.hysteresis:
            present = self.memory.predicted or 0
            head_starts[present] += hysteresis
        engine.foresee(Choice(self._action_amplitude, head_starts / fresh_share, present, _cue_shown(mode.test, truth)))

    def step(self, engine: Engine, inputs: Ints, truth: Truth, mode: Mode) -> Outcome:
        """Decide first, then learn, so that a block's labels never shape its own decision."""
        outcome = self._decide(engine, inputs, truth, mode)
        updates = self._supervise(outcome, truth, mode) if mode.supervised else {}
        if mode.reinforcement and outcome.predicted is not None:
            self._reinforce(updates, outcome, truth, mode)
        engine.learn(updates)
        self.memory = RuleMemory(
            outcome.scores,
            outcome.responses[CRITIC].outputs[SATISFACTION] if CRITIC in outcome.responses else None,
            None if truth.update_critic is False else truth.satisfied,
            outcome.predicted,
        )
        outcome.updates.update(updates)
        return outcome

    def _decide(self, engine: Engine, inputs: Ints, truth: Truth, mode: Mode) -> Outcome:
        responses = {ACTOR: engine.run_reservoir(ACTOR, inputs)}
        outputs = responses[ACTOR].outputs
        targets = self._targets
        trajectory = targets.in_own_units(outputs.get(TRAJECTORY, 0.0))
        if STATE not in outputs:
            return Outcome(np.empty(0), None, None, trajectory, None, responses, {})
        scores = outputs[STATE]
        if self._kept and self.memory.scores is not None:
            scores = self._kept * self.memory.scores + (1 - self._kept) * scores
        state = predicted = int(scores.argmax())
        if hysteresis := self._thresholds.hysteresis:
            state = predicted = int(next_state(scores, self.memory.predicted or 0, hysteresis))
        satisfied = None
        if len(targets.satisfaction_weights):
            if mode.approach:
                shown = critic_action_in_training(mode.approach, truth, predicted, scores)
            else:
                shown = critic_action_in_testing(mode.test, truth, predicted)
            action = self._action_amplitude * self._actions[shown].astype(np.int64)
            responses[CRITIC] = engine.run_reservoir(CRITIC, np.concatenate([inputs, action]))
            dissatisfaction, satisfaction = responses[CRITIC].outputs[SATISFACTION]
            satisfied = bool(satisfaction >= dissatisfaction)
            margin = self._thresholds.overturn_margin
            if mode.feedback and margin is not None and dissatisfaction - satisfaction > margin:
                state = reverted(predicted, scores)
        return Outcome(scores, predicted, state, trajectory, satisfied, responses, {})

    def _supervise(self, outcome: Outcome, truth: Truth, mode: Mode) -> dict[str, Update]:
        updates = {}
        targets = self._targets
        if truth.update_actor is not False:
            state = actor_target(mode.approach or self._settings.critic.approach, truth, outcome.scores)
            if state is not None:
                updates[STATE] = Update(self._actions[state], targets.state_weights[state])
            if truth.trajectory is not None:
                updates[TRAJECTORY] = Update(targets.in_spreads(truth.trajectory))
        if outcome.satisfied is not None and truth.satisfied is not None and truth.update_critic is not False:
            updates[SATISFACTION] = self._critic_update(truth.satisfied)
        return updates

    def _critic_update(self, satisfied: bool) -> Update:
        return Update(np.eye(2)[int(satisfied)], self._targets.satisfaction_weights[int(satisfied)])

    def _reinforce(self, updates: dict[str, Update], outcome: Outcome, truth: Truth, mode: Mode) -> None:
        """Add the trace rule's credit and penalty to the update of the state readout.

        This is the first paper's rule, ``W -= rate * (1 - satisfaction) * E``, or has the TD error in place of the
        bracket.
        """
        adaptation = self._settings.adaptation
        if mode.reinforcement == "td":
            penalty = adaptation.td_rate * self._temporal_difference(updates, outcome, truth)
        else:
            satisfied = outcome.satisfied if mode.reinforcement == "critic" else truth.satisfied
            penalty = adaptation.rate * (satisfied is False)
        # In training the rule acts only where a flag asks for it; while decoding, unless a flag forbids it.
        allowed = not mode.approach if truth.update_reinforcement is None else truth.update_reinforcement
        credit = self._actions[outcome.predicted] if adaptation.credit == "action" else outcome.scores
        updates[STATE] = replace(updates.get(STATE, Update()), credit=credit, penalty=penalty if allowed else 0.0)

    def _temporal_difference(self, updates: dict[str, Update], outcome: Outcome, truth: Truth) -> float:
        """Move the last block's value toward its satisfaction plus this block's value, and return -(TD error)."""
        before = self.memory
        discount = self._settings.adaptation.discount
        updates.pop(SATISFACTION, None)
        if before.satisfied is None or before.critic_outputs is None or truth.update_critic is False:
            return 0.0
        reward = self._critic_update(before.satisfied)
        assert reward.target is not None
        # The value is a share of time, so the estimate that it leans on is kept to that range.
        following = np.clip(outcome.responses[CRITIC].outputs[SATISFACTION], 0, 1)
        target = (1 - discount) * reward.target + discount * following
        updates[SATISFACTION] = Update(target, reward.weight, for_previous_block=True)
        worse, better = target - before.critic_outputs
        return float(np.clip(reward.weight * (worse - better) / 2, -10, 10))


def smoothing_share(settings: Settings, block_s: float) -> float:
    """Return the share that the last block's scores have in this block's smoothed scores."""
    return float(np.exp(-1000 * block_s / settings.smoothing_ms)) if settings.smoothing_ms else 0.0


def reverted(action: int, scores: Floats) -> int:
    """Return the other action. With more than two, it is the one that the actor scores highest among the others."""
    return int(np.argmax(np.where(np.arange(len(scores)) == action, -np.inf, scores)))


def approach_for_session(approach: str, first: bool) -> str:
    """Return the training approach to use for a session.

    TA3 and TA4 rely on the actor's predictions, so they start with a session of TA1.
    """
    return "ta1" if first and approach not in _SHOWING_THE_CUE else approach


def actor_target(approach: str, truth: Truth, scores: Floats) -> int | None:
    """Return the state that the actor should learn. TA2 and TA4 revert it where the user was dissatisfied."""
    if truth.state is not None and approach in REVERTING and truth.satisfied is False:
        return reverted(truth.state, scores)
    return truth.state


def critic_action_in_training(approach: str, truth: Truth, predicted: int, scores: Floats) -> int:
    """Return the action that the critic sees in training.

    That is the cue in TA1 and TA2, if there is one, and otherwise the prediction. TA2 and TA4 revert it where the user
    was dissatisfied.
    """
    action = truth.state if approach in _SHOWING_THE_CUE and truth.state is not None else predicted
    return reverted(action, scores) if approach in REVERTING and truth.satisfied is False else action


def critic_action_in_testing(test: str, truth: Truth, predicted: int) -> int:
    """Return the action that the critic sees in a test: the cue in TE1, if there is one, or else the prediction.

    TE3 is TE2 for a model trained by TA3 or TA4.
    """
    cue = _cue_shown(test, truth)
    return predicted if cue is None else cue


def _cue_shown(test: str, truth: Truth) -> int | None:
    return truth.state if test == "te1" else None
