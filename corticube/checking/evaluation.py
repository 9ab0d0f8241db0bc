"""Scoring a decoder on labelled recordings."""

import contextlib
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from corticube.data.labels import require_labelled, warn_if_few_blocks, warn_of_unknown_labels
from corticube.data.reading import Source, as_recordings
from corticube.data.recording import Recording, restart_blocks
from corticube.data.targets import with_trajectory_from
from corticube.decoding.as_trained import truths_of
from corticube.decoding.counters import BlockCounts
from corticube.decoding.decision import Decision
from corticube.decoding.decoder import Decoder, snapshot_of
from corticube.decoding.modes import make_mode
from corticube.decoding.runtime import Runtime
from corticube.model import Model
from corticube.support.formatting import finite_or_none
from reference import metrics
from reference.arrays import Ints
from reference.delayed_updates import TRAJECTORY_HOLD_S
from reference.errors import InputWarning
from reference.rules import Mode
from reference.session import Truth, shuffled_cue_order, state_labels

Run = tuple[Sequence[Truth], Sequence[Decision]]
_LEAK = (
    "With test te1 the critic is shown each block's label, and with feedback its verdict changes that block's "
    "decision. So the labels leak into the scores of the states. Use te2 for a score to report."
)
_SATISFACTION_NAMES = ("dissatisfied", "satisfied")


def evaluate(
    decoder: Decoder,
    recordings: Source | Sequence[Source],
    *,
    adapt: str | Sequence[str] = (),
    feedback: bool = False,
    test: str = "te2",
    shuffle_cues: bool = False,
    hold_dead_channels: bool = False,
    trajectory: str | Sequence[str] | None = None,
) -> dict[str, Any]:
    """Score one causal decision per block against the labels of the block's last sample.

    Each recording is decoded from rest by a copy of `decoder`, so their order does not matter.
    `adapt`, `feedback` and `hold_dead_channels` are as in `Decoder.run`, except that what is learned from a cue acts
    only after the cue has ended, and what is learned from a trajectory after 10 s. With `test` "te1" the critic judges
    the cued action, not the actor's. `shuffle_cues` puts the cues in random order: a score that falls was earned from
    their rhythm. `trajectory` names the tracks to score against, in the model's order, where the recordings call them
    otherwise. Returns what ``corticube evaluate --json`` prints.
    """
    mode = make_mode(snapshot_of(decoder), adapt, feedback, test, hold_dead_channels)
    return score_runs(decoder, with_own_names(decoder, recordings, trajectory), mode, shuffle_cues)[0]


def with_own_names(
    decoder: Decoder, recordings: Source | Sequence[Source], trajectory: str | Sequence[str] | None
) -> list[Recording]:
    """Open the recordings, and give the tracks named in `trajectory` the decoder's names for them."""
    opened = as_recordings(recordings, decoder.channels)
    if not trajectory:
        return opened
    return [with_trajectory_from(recording, trajectory, decoder.trajectory) for recording in opened]


def score_runs(
    decoder: Decoder, recordings: Source | Sequence[Source], mode: Mode, shuffle_cues: bool = False
) -> tuple[dict[str, Any], list[Run]]:
    """Decode each recording from rest. Return the scores of `evaluate`, and each run's truths and decisions."""
    model = snapshot_of(decoder)
    rng = np.random.default_rng(0)
    if leaks := mode.test == "te1" and mode.feedback:
        warnings.warn(_LEAK, InputWarning, stacklevel=3)
    runs: list[Run] = []
    block_counts = []
    per_recording = []
    for recording in as_recordings(recordings, model.channels):
        truths = truths_of(model, recording)
        require_labelled(truths, recording, model.states, model.trajectory)
        warn_of_unknown_labels(recording, model.states)
        order = (
            shuffled_cue_order(truths, rng, restart_blocks(recording, model.timing.block_samples))
            if shuffle_cues
            else None
        )
        with contextlib.closing(Runtime(model, decoder.backend)) as copy:
            decisions = list(copy.stream(recording, mode, order, scored=True))
        runs.append((truths if order is None else [truths[block] for block in order], decisions))
        block_counts.append(copy.block_counts)
        per_recording.append(
            {"name": recording.name, **_score(model, runs[-1:]), **_usage(runs[-1:], block_counts[-1:])}
        )
        per_recording[-1] |= drift.as_json() if (drift := copy.drift()) else {}
        warn_if_few_blocks(per_recording[-1]["blocks"], len(truths), recording.name, "scored")
    marks = {"label_leak": leaks, "trajectory_hold_s": TRAJECTORY_HOLD_S if mode.adapts and model.trajectory else None}
    scores = {
        "backend": decoder.backend,
        **_score(model, runs),
        **_usage(runs, block_counts),
        **marks,
        "recordings": per_recording,
    }
    return scores, runs


def _usage(runs: Sequence[Run], block_counts: Sequence[BlockCounts]) -> dict[str, Any]:
    counts = {key: sum(counted.as_json()[key] for counted in block_counts) for key in block_counts[0].as_json()}
    labelled = [truth.state is not None or truth.trajectory is not None for truths, _ in runs for truth in truths]
    return counts | {"labelled_share": float(np.mean(labelled))}


def _score(model: Model, runs: Sequence[Run]) -> dict[str, Any]:
    blocks = [pair for run in runs for pair in zip(*run, strict=True)]
    scores: dict[str, Any] = {"blocks": sum(t.state is not None or t.trajectory is not None for t, _ in blocks)}
    if any(truth.state is not None for truth, _ in blocks):
        scores |= _state_scores(list(model.states), model.timing.block_s, runs)
    judged = [(t.satisfied, d.satisfied) for t, d in blocks if t.satisfied is not None and d.satisfied is not None]
    if judged:
        true, decided = np.array(judged, int).T
        scores["satisfaction"] = class_scores(true, decided, _SATISFACTION_NAMES)
    paths = [(t.trajectory, list(d.trajectory.values())) for t, d in blocks if t.trajectory is not None]
    if paths:
        scores["trajectory"] = _trajectory_scores(model.trajectory, *np.array(paths).swapaxes(0, 1))
    return scores


def class_scores(true: Ints, decided: Ints, names: Sequence[str]) -> dict[str, Any]:
    """Return the balanced accuracy, each class's F-score and the confusion matrix."""
    counts = metrics.confusion(true, decided, len(names))
    return {
        "balanced_accuracy": metrics.balanced_accuracy(counts),
        "f_scores": dict(zip(names, metrics.f_scores(counts).tolist(), strict=True)),
        "confusion": counts.tolist(),
    }


def _state_scores(states: list[str], block_s: float, runs: Sequence[Run]) -> dict[str, Any]:
    pairs = [
        (state_labels(truths), np.array([states.index(str(decision.state)) for decision in decisions]))
        for truths, decisions in runs
    ]
    return state_scores(states, block_s, pairs)


def state_scores(states: list[str], block_s: float, pairs: Sequence[tuple[Ints, Ints]]) -> dict[str, Any]:
    """Score the decided states and their switches. `pairs` holds each run's labels and decisions."""
    true, decided = (np.concatenate(side) for side in zip(*pairs, strict=True))
    latencies = np.concatenate([metrics.switch_latencies_s(*pair, block_s) for pair in pairs])
    followed = latencies[np.isfinite(latencies)]
    return {
        "states": states,
        **class_scores(true, decided, states),
        "switches": len(latencies),
        "missed_switches": len(latencies) - len(followed),
        "switch_latency_s": float(np.median(followed)) if len(followed) else None,
        "false_activations_per_min": finite_or_none(metrics.false_per_min(pairs, block_s)),
    }


def trajectory_vectors(names: Sequence[str]) -> dict[str, list[int]]:
    """Group a trajectory's columns into vectors, by name.

    Names that differ only in a last _x, _y or _z form one vector. The others together form "all".
    """
    vectors: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        vectors.setdefault(name[:-2] if name.lower().endswith(("_x", "_y", "_z")) else "all", []).append(index)
    return vectors


def _trajectory_scores(names: Sequence[str], true: np.ndarray, decided: np.ndarray) -> dict[str, Any]:
    return {
        "correlation": {
            name: finite_or_none(metrics.correlation(true[:, i], decided[:, i])) for i, name in enumerate(names)
        },
        "r2": {name: finite_or_none(metrics.r2(true[:, i], decided[:, i])) for i, name in enumerate(names)},
        "cosine_similarity": {
            name: finite_or_none(metrics.cosine_similarity(true[:, axes], decided[:, axes]))
            for name, axes in trajectory_vectors(names).items()
            if len(axes) > 1
        },
    }
