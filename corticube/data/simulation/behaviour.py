"""What the made-up person is asked to do, what they do, and what an earlier decoder made of it."""

from dataclasses import dataclass

import numpy as np

from corticube.data.recording import Event
from reference.arrays import Bools, Floats, Ints

TICK_S = 0.1
IDLE = 0
# Ranges, in ticks.
_CUE = (30, 130)
_REACTION = (2, 7)
_DECODER_LAG = (1, 4)
_EPISODE = (8, 25)
_REACH = (10, 25)
_FLAG_SPAN = (100, 300)
_LAPSES_PER_MIN, _DECODER_ERRORS_PER_MIN = 1.5, 2.0
# After a new cue the avatar may lag this long before that counts as dissatisfying.
_GRACE_TICKS = 10

Site = tuple[tuple[float, float], ...]  # the centres of the patches that a movement activates, in mm


@dataclass(frozen=True)
class Paradigm:
    states: tuple[str, ...]  # idle first
    sites: tuple[Site, ...]  # one per movement
    reaching: bool = False  # each movement is a hand's, with a direction in 3D
    flagged: bool = False  # flags say which updates apply, and some labels are withheld


TASKS = {
    "runner": Paradigm(("idle", "walk"), (((-17, 0), (17, 0)),)),
    "6dof": Paradigm(("idle", "left", "right"), (((27, 0),), ((-27, 0),)), reaching=True),
    "5dof": Paradigm(
        ("idle", "left_hand", "right_hand", "left_elbow", "right_elbow"),
        (((32, -7),), ((-32, -7),), ((20, 7),), ((-20, 7),)),
        flagged=True,
    ),
}


@dataclass(frozen=True)
class Behaviour:
    """Holds a session's cues and what the person did. Each array has one row per tick."""

    task: Paradigm
    cued: Ints
    intended: Ints
    satisfied: Bools
    direction: Floats  # of the reach; zero where there is none
    phase: Ints  # 0: labelled, 1: labels withheld and reinforcement on, 2: labelled, critic only

    def events(self) -> list[Event]:
        shown = np.where(self.phase == 1, -1, self.cued)
        starts = np.flatnonzero(np.diff(shown, prepend=-2))
        lengths = np.diff(starts, append=len(shown))
        return [
            Event(round(start * TICK_S, 1), round(length * TICK_S, 1), self.task.states[shown[start]])
            for start, length in zip(starts.tolist(), lengths.tolist(), strict=True)
            if shown[start] >= 0
        ]

    def tracks(self) -> dict[str, np.ndarray]:
        tracks = {"time_s": np.round((np.arange(len(self.cued)) + 1) * TICK_S, 1), "satisfaction": 1 * self.satisfied}
        if self.task.reaching:
            for movement, hand in enumerate(self.task.states[1:], start=1):
                for axis, values in zip("xyz", self.direction.T, strict=True):
                    tracks[f"trajectory_{hand}_{axis}"] = np.where(self.cued == movement, values.round(4), 0.0)
        if self.task.flagged:
            flags = {
                "update_actor": self.phase == 0,
                "update_reinforcement": self.phase == 1,
                "update_critic": self.phase != 1,
            }
            tracks |= {name: 1 * values for name, values in flags.items()}
        return tracks


def simulate_behaviour(task: Paradigm, duration_s: float, rng: np.random.Generator) -> Behaviour:
    """Make up a session's behaviour.

    Cues alternate between idle and a movement, at irregular times, so that a clock cannot decode them.
    """
    ticks = round(duration_s / TICK_S)
    states = len(task.states)
    cued = np.full(ticks, IDLE)
    intended = np.full(ticks, IDLE)
    in_grace = np.zeros(ticks, bool)
    movements: list[int] = []
    start = 0
    state = IDLE
    while start < ticks:
        cued[start:] = state
        intended[start + rng.integers(*_REACTION) :] = state
        in_grace[start : start + _GRACE_TICKS] = True
        start += int(rng.integers(*_CUE))
        movements = movements or rng.permutation(range(1, states)).tolist()
        state = movements.pop() if state == IDLE else IDLE
    # In a lapse the person does something else. The earlier decoder follows them, late, and has errors of its own.
    intended = _with_episodes(intended, states, _LAPSES_PER_MIN, rng)
    lag = rng.integers(*_DECODER_LAG)
    avatar = _with_episodes(np.pad(intended, (lag, 0))[:ticks], states, _DECODER_ERRORS_PER_MIN, rng)
    direction = rng.standard_normal((ticks, 3))[_spans(ticks, _REACH, rng)]
    direction *= task.reaching / np.linalg.norm(direction, axis=1, keepdims=True)
    phase = np.array([0, 0, 1, 0, 0, 2])[_spans(ticks, _FLAG_SPAN, rng) % 6] * task.flagged
    return Behaviour(task, cued, intended, (avatar == cued) | in_grace, direction, phase)


def _with_episodes(sequence: Ints, states: int, per_min: float, rng: np.random.Generator) -> Ints:
    """Return a copy of `sequence` with short stretches in another state."""
    changed = sequence.copy()
    for start in np.flatnonzero(rng.random(len(sequence)) < per_min * TICK_S / 60):
        episode = slice(start, start + rng.integers(*_EPISODE))
        changed[episode] = (sequence[episode] + rng.integers(1, states)) % states
    return changed


def _spans(ticks: int, lengths: tuple[int, int], rng: np.random.Generator) -> Ints:
    """Return for each tick the number of the span of random length that it lies in."""
    return np.searchsorted(np.cumsum(rng.integers(*lengths, ticks)), np.arange(ticks), side="right")
