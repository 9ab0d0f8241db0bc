"""Each branch of the papers' algorithms, against values worked out from their text."""

import numpy as np
import pytest

from reference.decisions import Thresholds
from reference.engine import Response
from reference.rules import Mode, RuleMemory, Rules, approach_for_session
from reference.session import UNUSABLE, Truth
from reference.settings import make_settings
from reference.targets import Targets, fit_targets

IDLE, WALK = 0, 1
CONTENT, UPSET = [0.1, 0.9], [0.8, 0.2]


class Scripted:
    """An engine whose readouts say what the test tells them to."""

    def __init__(self, scores, verdict):
        self.outputs = {"actor": {"state": np.array(scores)}, "critic": {"satisfaction": np.array(verdict)}}

    def run_reservoir(self, reservoir, inputs):
        return Response(inputs, np.zeros(1), self.outputs[reservoir])

    def learn(self, updates):
        self.updates = dict(updates)


def make_rules(states=2, thresholds=None, **settings):
    targets = Targets(np.ones(states), np.array([3.0, 0.6]), np.empty(0), np.empty(0))
    return Rules(
        make_settings({"adaptation.rate": 0.01, "adaptation.td_rate": 0.02}, settings),
        targets,
        0.1,
        7,
        RuleMemory(),
        thresholds or Thresholds(),
    )


def play(truth, mode, scores=(0.7, 0.3), verdict=CONTENT, rules=None):
    engine = Scripted(scores, verdict)
    outcome = (rules or make_rules(len(scores))).step(engine, np.array([4, -2]), truth, mode)
    shown = outcome.responses["critic"].inputs
    assert shown[:2].tolist() == [4, -2]
    assert sorted(shown[2:]) == [0] * (len(scores) - 1) + [7]
    return outcome, engine.updates, shown[2:].argmax()


# The cue is WALK and the actor predicts IDLE. The last column gives the lines of Algorithm 1.
@pytest.mark.parametrize(
    ("approach", "satisfied", "actor_target", "critic_sees", "lines"),
    [
        ("ta1", True, WALK, WALK, "14, 25"),
        ("ta1", False, WALK, WALK, "14, 25"),
        ("ta2", True, WALK, WALK, "17, 28"),
        ("ta2", False, IDLE, IDLE, "19, 30"),
        ("ta3", True, WALK, IDLE, "14, 33"),
        ("ta3", False, WALK, IDLE, "14, 33"),
        ("ta4", True, WALK, IDLE, "17, 36"),
        ("ta4", False, IDLE, WALK, "19, 38"),
    ],
)
def test_training_algorithm(approach, satisfied, actor_target, critic_sees, lines):
    _, updates, shown = play(Truth(WALK, satisfied=satisfied), Mode(supervised=True, approach=approach))
    assert (updates["state"].target.tolist(), shown) == (np.eye(2)[actor_target].tolist(), critic_sees)
    critic = updates["satisfaction"]
    assert (critic.target.tolist(), critic.weight) == (([0, 1], 0.6) if satisfied else ([1, 0], 3.0))


def test_ta3_and_ta4_start_with_a_session_of_ta1():
    assert [approach_for_session(f"ta{n}", first=True) for n in (1, 2, 3, 4)] == ["ta1", "ta2", "ta1", "ta1"]
    assert [approach_for_session(f"ta{n}", first=False) for n in (3, 4)] == ["ta3", "ta4"]


@pytest.mark.parametrize(("test", "critic_sees"), [("te1", WALK), ("te2", IDLE), ("te3", IDLE)])
def test_testing_algorithm(test, critic_sees):
    outcome, updates, shown = play(Truth(WALK, satisfied=False), Mode(test=test))
    assert (shown, outcome.state, outcome.satisfied, updates) == (critic_sees, IDLE, True, {})


def test_a_label_never_reaches_the_critic_while_adapting():
    rules = make_rules(**{"critic.approach": "ta2"})
    _, updates, shown = play(Truth(IDLE, satisfied=False), Mode(supervised=True), scores=(0.7, 0.3), rules=rules)
    assert (shown, updates["state"].target.argmax()) == (IDLE, WALK)


@pytest.mark.parametrize(
    ("scores", "verdict", "feedback", "state"),
    [
        ((0.7, 0.3), UPSET, True, 1),
        ((0.7, 0.3), UPSET, False, 0),
        ((0.7, 0.3), CONTENT, True, 0),
        ((0.1, 0.6, 0.0, 0.3), UPSET, True, 3),
    ],
)
def test_feedback_turns_to_the_runner_up(scores, verdict, feedback, state):
    assert play(Truth(), Mode(feedback=feedback), scores, verdict)[0].state == state


def test_with_more_states_a_reverted_cue_is_the_best_of_the_others():
    _, updates, shown = play(Truth(1, satisfied=False), Mode(supervised=True, approach="ta2"), (0.1, 0.6, 0.3))
    assert updates["state"].target.argmax() == shown == 2


@pytest.mark.parametrize(
    ("driver", "given", "verdict", "penalty"),
    [
        ("satisfaction", False, CONTENT, 0.01),
        ("satisfaction", True, UPSET, 0),
        ("satisfaction", None, UPSET, 0),
        ("critic", True, UPSET, 0.01),
        ("critic", False, CONTENT, 0),
    ],
)
def test_the_trace_rule_punishes_only_dissatisfaction(driver, given, verdict, penalty):
    update = play(Truth(WALK, satisfied=given), Mode(reinforcement=driver), verdict=verdict)[1]["state"]
    assert (update.target, update.credit.tolist(), update.penalty) == (None, [1, 0], penalty)


def test_the_literal_reading_credits_the_scores():
    rules = make_rules(**{"adaptation.credit": "scores"})
    assert play(Truth(), Mode(reinforcement="critic"), rules=rules)[1]["state"].credit.tolist() == [0.7, 0.3]


@pytest.mark.parametrize("actor", [True, False])
@pytest.mark.parametrize("critic", [True, False])
@pytest.mark.parametrize("reinforcement", [True, False, None])
def test_flags_choose_the_updates(actor, critic, reinforcement):
    updates = play(Truth(WALK, None, False, actor, critic, reinforcement), Mode(True, "satisfaction", approach="ta1"))[
        1
    ]
    assert (updates["state"].target is not None) == actor
    assert ("satisfaction" in updates) == critic
    assert (updates["state"].penalty > 0) == bool(reinforcement)


def test_a_faulty_block_changes_no_weight_even_if_the_critic_objects():
    updates = play(UNUSABLE, Mode(True, "critic"), verdict=UPSET)[1]
    assert [(update.target, update.penalty) for update in updates.values()] == [(None, 0)]


def test_temporal_difference():
    rules, mode = make_rules(**{"adaptation.discount": 0.75}), Mode(reinforcement="td")
    assert "satisfaction" not in play(Truth(satisfied=False), mode, verdict=CONTENT, rules=rules)[1]
    updates = play(Truth(satisfied=True), mode, verdict=UPSET, rules=rules)[1]
    # 0.25 * (1, 0) + 0.75 * (0.8, 0.2), which is 0.75 worse than the 0.9 expected; dissatisfaction weighs 3.
    assert updates["satisfaction"].target == pytest.approx([0.85, 0.15])
    assert updates["satisfaction"].for_previous_block
    assert updates["state"].penalty == pytest.approx(0.02 * 3 * 0.75)


def test_smoothing_is_an_exponential_mean():
    rules = make_rules(smoothing_ms=100 / np.log(4))
    play(Truth(), Mode(), (1.0, 0.0), rules=rules)
    assert play(Truth(), Mode(), (0.2, 0.4), rules=rules)[0].scores == pytest.approx([0.4, 0.3])


def test_balancing_gives_each_class_the_same_total_weight():
    truths = [Truth(0, satisfied=True)] * 9 + [Truth(1, satisfied=False), Truth()]
    balanced, plain = (fit_targets(truths, 2, make_settings({"readout.balance": on})) for on in (True, False))
    assert balanced.state_weights * [9, 1] == pytest.approx([5, 5])
    assert balanced.satisfaction_weights * [1, 9] == pytest.approx([5, 5])
    assert plain.state_weights.tolist() == [1, 1]


def test_hysteresis_holds_a_state_until_another_leads_by_enough():
    rules = make_rules(3, Thresholds(hysteresis=0.2))
    runs = [(0.4, 0.5, 0.1), (0.3, 0.6, 0.1), (0.5, 0.4, 0.1), (0.1, 0.4, 0.5), (0.1, 0.2, 0.7), (0.6, 0.1, 0.3)]
    assert [play(Truth(), Mode(), scores, rules=rules)[0].state for scores in runs] == [0, 1, 1, 1, 2, 0]


@pytest.mark.parametrize(("margin", "state"), [(0.0, 1), (0.5, 1), (0.7, 0), (None, 0)])
def test_the_critic_overturns_only_beyond_its_margin(margin, state):
    rules = make_rules(thresholds=Thresholds(overturn_margin=margin))
    outcome = play(Truth(), Mode(feedback=True), verdict=(0.8, 0.2), rules=rules)[0]
    assert (outcome.state, outcome.satisfied) == (state, False)
