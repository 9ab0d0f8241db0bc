"""Tables 2 to 6 of Rusev et al., Biomimetics 10(8):518, for any recordings with satisfaction labels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from corticube.checking.evaluation import class_scores
from corticube.data.recording import Recording
from corticube.support.progress import progress
from corticube.training import members, planning
from corticube.training.building import count_sessions
from corticube.training.positions import cube_positions
from reference.errors import InputError
from reference.frontend.kinds import transform_of
from reference.rules import Mode, Outcome, reverted
from reference.session import Truth
from reference.settings import Settings

# Per approach: the tests it takes, and the table that holds the critic's score in each.
_CRITIC_TABLES = {"ta1": {"te1": 2, "te2": 3}, "ta2": {"te1": 2, "te2": 3}, "ta3": {"te3": 4}, "ta4": {"te3": 4}}
_ACTOR_TABLES = {"te2": 5, "te3": 6}
TITLES = {
    2: "The critic under TE1 (it sees the cued action)",
    3: "The critic under TE2 (it sees the actor's action)",
    4: "The critic under TE3",
    5: "The actor, with and without feedback, under TE2",
    6: "The actor, with and without feedback, under TE3",
}


def paper_tables(
    training: Sequence[Recording], testing: Sequence[Recording], settings: Settings, states: Mapping[str, Any] | None
) -> list[dict[str, Any]]:
    """Train and test every approach of the paper on `float`, and return the rows of its tables.

    There is one row per table, approach, feedback and metric, with a value per test recording.
    """
    model = planning.plan_model(training, settings, states, trajectory=())
    frequencies, *voters = members.member_frequencies(model).values()
    if not model.has_critic or voters or len(training) < 2:
        raise InputError("The tables need two or more training recordings with satisfaction labels, and no voting.")
    learned, tested = (
        sum(recording.sample_count // model.timing.block_samples for recording in part) for part in (training, testing)
    )
    rows = []
    with progress(
        "Training and testing", (6 + transform_of(settings.frontend).fitting_passes) * learned + tested
    ) as advance:
        # The cube does not depend on the approach, so one run of it serves all four.
        positions = cube_positions(model, training[0], None, None)
        member, counted = members.build_member(
            model, frequencies, positions, planning.open_sessions(model, training, advance)
        )
        tests, _ = count_sessions(
            settings,
            model.timing,
            member.frontend,
            member.network.cube,
            planning.open_sessions(model, testing, advance),
        )
        for approach, critic_tables in _CRITIC_TABLES.items():
            trained = members.train_by(approach, model, member, counted, advance)
            for test, table in critic_tables.items():
                scores = [
                    _scores(session.truths, list(trained.copy().run(session, Mode(test=test))), list(model.states))
                    for session in tests
                ]
                rows += _rows(table, approach, None, [score["critic"] for score in scores])
                for feedback in (True, False) if test in _ACTOR_TABLES else ():
                    rows += _rows(_ACTOR_TABLES[test], approach, feedback, [score[feedback] for score in scores])
    return sorted(rows, key=lambda row: (row["table"], row["metric"]))


def _scores(truths: Sequence[Truth], outcomes: Sequence[Outcome], states: list[str]) -> dict[Any, dict[str, Any]]:
    """Score the critic, and the actor with and without feedback.

    Feedback changes only the decision, so one run gives the actor's scores both with and without it.
    """
    true = np.array(
        [[-1 if label is None else label for label in (truth.state, truth.satisfied)] for truth in truths], int
    )
    if (true.max(axis=0) < 0).any():
        raise InputError("Each test recording needs both state and satisfaction labels.")
    predicted = np.array([outcome.predicted for outcome in outcomes])
    satisfied = np.array([outcome.satisfied for outcome in outcomes], int)
    others = [reverted(action, outcome.scores) for action, outcome in zip(predicted, outcomes, strict=True)]
    return {
        "critic": class_scores(true[:, 1], satisfied, ("SATIS=0", "SATIS=1")),
        False: class_scores(true[:, 0], predicted, states),
        True: class_scores(true[:, 0], np.where(satisfied, predicted, others), states),
    }


def _rows(table: int, approach: str, feedback: bool | None, scores: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    metrics = {"Balanced accuracy": [score["balanced_accuracy"] for score in scores]}
    metrics |= {f"F-score on {name}": [score["f_scores"][name] for score in scores] for name in scores[0]["f_scores"]}
    return [
        {"table": table, "approach": approach, "feedback": feedback, "metric": metric, "values": values}
        for metric, values in metrics.items()
    ]
