"""What the decoder says about a block."""

import operator
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, repeat
from pathlib import Path
from typing import Any

from corticube.data.recording import Recording, contents_of
from corticube.support.output import write_csv
from reference.arrays import Bools, Floats


@dataclass(frozen=True, slots=True)
class Decision:
    """A decision holds the decoder's answer for one block.

    Attributes
    ----------
    time_s
        The end of the block, from the start of the recording; for spike times, on the file's own clock.
    state
        The name of the decided state; None if the model has no states.
    scores
        The readout's output for each state.
    trajectory
        Each continuous target, in its own unit.
    satisfied
        The critic's view of the actor's choice; None without a critic.
    overturned
        Feedback replaced the actor's choice.
    flagged
        The block had a channel that was flat, clipped or NaN, far too few or too many spikes, or many silent units, or
        it repeated the block before. It was decoded, and no readout learned from it.
    """

    time_s: float
    state: str | None
    scores: dict[str, float]
    trajectory: dict[str, float]
    satisfied: bool | None
    overturned: bool
    flagged: bool


def trajectory_decisions(times_s: Floats, names: Sequence[str], paths: Floats, flagged: Bools) -> list[Decision]:
    """Return a decision for each row of `paths`, for a model without states.

    A frozen class's `__init__` takes longer than an rsnn's block, so the fields are set a column at a time.
    """
    trajectories = list(map(dict.copy, repeat(dict.fromkeys(names), len(paths))))
    for name, path in zip(names, paths.T.tolist(), strict=True):
        deque(map(operator.setitem, trajectories, repeat(name), path), maxlen=0)
    columns: dict[str, Iterable[Any]] = {"time_s": times_s.tolist(), "trajectory": trajectories}
    columns |= {"scores": map(dict.copy, repeat({})), "state": repeat(None), "satisfied": repeat(None)}
    columns |= {"overturned": repeat(False), "flagged": flagged.tolist()}
    decisions = list(map(object.__new__, repeat(Decision, len(paths))))
    for name, values in columns.items():
        deque(map(vars(Decision)[name].__set__, decisions, values), maxlen=0)
    return decisions


def on_own_clock(decisions: Iterable[Decision], recording: Recording) -> Iterable[Decision]:
    """Return the decisions with their times moved to the recording's own clock."""
    start_s = contents_of(recording).start_s
    return (replace(decision, time_s=start_s + decision.time_s) for decision in decisions) if start_s else decisions


def as_row(decision: Decision) -> dict[str, Any]:
    """Return a decision as a row of the CSV file, keyed by column name."""
    row: dict[str, Any] = {"time_s": round(decision.time_s, 6), "state": decision.state}
    row |= {f"score_{state}": score for state, score in decision.scores.items()}
    row |= {f"trajectory_{name.removeprefix('trajectory_')}": value for name, value in decision.trajectory.items()}
    if decision.satisfied is not None:
        row |= {"satisfaction": int(decision.satisfied), "overturned": int(decision.overturned)}
    return row | {"flagged": int(decision.flagged)}


def write_decisions(path: Path, decisions: Iterable[Decision]) -> None:
    """Write the decisions to a CSV file. There must be at least one."""
    rows = map(as_row, decisions)
    first = next(rows)
    write_csv(path, list(first), (list(row.values()) for row in chain([first], rows)))
