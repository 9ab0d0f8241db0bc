"""Our decoder beside the established ones, on the same blocks and with the same budget for tuning."""

import itertools
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import scipy

from corticube.checking.profile.host import processor
from corticube.data.reading import Source, as_recordings
from corticube.decoding.backends import FIXED
from corticube.studies import catalogue, spiking
from corticube.studies.baselines.linear import own_estimator
from corticube.studies.method import MAX_BUDGET, Choice, Method, Trained
from corticube.studies.task import Part, Task, make_task
from corticube.support.formatting import finite_or_none
from corticube.support.progress import progress
from corticube.training.methods import method_of
from corticube.training.planning import choose_settings
from corticube.training.positions import Positions
from reference.arrays import Bools, Floats, Ints
from reference.errors import InputError

_VALIDATED_SHARE = 0.25
_TIMED_BLOCKS = 200
# Several cues long: errors come in runs, and a run seldom outlasts a cue.
STRETCH_S = 20.0
_FEWEST_STRETCHES = 5
_MOST_STRETCHES = 200


def compare(
    training: Source | Sequence[Source],
    testing: Source | Sequence[Source] | None = None,
    *,
    test_share: float | None = None,
    metric: str | None = None,
    methods: Sequence[str] | None = None,
    estimators: Mapping[str, Any] | None = None,
    budget: int = 4,
    operations: Sequence[int] | None = None,
    target: str | None = None,
    states: Mapping[str, Any] | None = None,
    trajectory: str | Sequence[str] | None = None,
    preset: str | None = None,
    settings: Mapping[str, Any] | None = None,
    electrodes: Positions = None,
) -> dict[str, Any]:
    """Train and score several decoders on the same causal blocks. Returns what ``corticube compare --json`` prints.

    Parameters
    ----------
    test_share
        In place of `testing`: the share at the end of a single recording that tests, such as 0.2.
    metric
        "r2" scores a trajectory, and chooses settings, by R². By default it is correlation or cosine similarity.
    methods
        Of "fixed", "float", "lda", "ridge", "riemann", "npls", "mlp", "cnn-lstm", "lstm", "lstm-transfer", "wiener",
        "kalman" and "gru". By default all that can run. Differences are taken from the first.
    estimators
        Your own scikit-learn estimators by name. Each gets standardised log band powers, and is cloned.
    budget
        How many choices of settings each method tries, from 1 to 8, on the last quarter of the training data.
    operations
        For an rsnn, values of `training.operations` to sweep. Each adds a method such as "fixed@700", which takes
        the other settings that "fixed" chose.
    target
        "state" or "trajectory". By default the states, unless a `trajectory` is named.
    states, trajectory, preset, settings, electrodes
        As in `fit`.

    Examples
    --------
    >>> compare(["day1.edf", "day2.edf"], "day3.edf", methods=["fixed", "lda"], estimators={"svm": LinearSVC()})
    """
    if not 1 <= budget <= MAX_BUDGET:
        raise InputError(f"The budget is 1 to {MAX_BUDGET} choices per method, not {budget}.")
    if testing is None and test_share is None:
        raise InputError("There is nothing to test on. Give test recordings, or a test_share such as 0.2.")
    sources = as_recordings(training), [] if testing is None else as_recordings(testing)
    task = make_task(
        *sources, choose_settings(preset, settings), states, trajectory, target, electrodes, metric, test_share
    )
    entrants = catalogue.choose_methods(task, [methods] if isinstance(methods, str) else methods)
    if operations is not None:
        entrants |= spiking.sweep(task, np.ravel(operations).tolist())
    for name, estimator in (estimators or {}).items():
        if name in catalogue.METHODS or name in entrants:
            raise InputError(f"{name} is a built-in method. Give your estimator another name.")
        entrants[name] = catalogue.require_usable(name, own_estimator(name, estimator), task)
    if not entrants:
        raise InputError("There is nothing to compare. Name at least one method.")
    return task.describe() | {"budget": budget, "processor": processor(), "methods": _run(task, entrants, budget)}


def _run(task: Task, entrants: Mapping[str, Method], budget: int) -> list[dict[str, Any]]:
    everyone = {**catalogue.METHODS, **entrants}
    settings = task.plan.settings
    own_operations = settings.training.operations if method_of(settings).has_budget else None
    tuned = {key: everyone[key].choices(task, budget) for key in (m.tuned_as or n for n, m in entrants.items())}
    split = _validation_split(task) if budget > 1 else None
    rows = []
    outputs = []
    adoptable: dict[tuple[str, int | None], tuple[Trained, float]] = {}
    with progress("Comparing", len(entrants) + sum(map(len, tuned.values())) * (budget > 1)) as advance:
        tried = {name: _validate(task, split, everyone[name], choices, advance) for name, choices in tuned.items()}
        for name, method in entrants.items():
            family = method.tuned_as or name
            trials = tried[family]
            choice = max(trials, key=lambda trial: -np.inf if trial["score"] is None else trial["score"])["settings"]
            if method.operations:
                choice = choice | {"training.operations": method.operations}
            operations = method.operations or (own_operations if family == FIXED else None)
            start_s = time.perf_counter()
            if method.adopt and (family, operations) in adoptable:
                other, earlier_s = adoptable[family, operations]
                trained = method.adopt(other)
            else:
                trained = method.train(task, task.training, choice)
                earlier_s = 0.0
            training_s = earlier_s + time.perf_counter() - start_s
            if method.adopt:
                adoptable[family, operations] = trained, training_s
            costs = {"training_s": training_s, "size_bytes": trained.size_bytes or None}
            outputs.append(run_all(trained, task.testing))
            costs["step_ms"] = _step_ms(trained, task.testing[0])
            rows.append(
                {
                    "method": name,
                    **scores_beside(task, outputs[-1], outputs[0]),
                    **costs,
                    "settings": choice,
                    "tried": trials,
                    **task.goal.r2_entry(task.labels(task.testing), outputs[-1]),
                    **asdict(trained.workload(task.testing)),
                    "operations_budget": operations,
                }
            )
            advance()
    return rows


def run_all(trained: Trained, parts: Sequence[Part]) -> Floats:
    """Run a trained method on each part from rest, and join the outputs."""
    return np.concatenate([trained.run(part) for part in parts])


def _validation_split(task: Task) -> tuple[list[Part], list[Part]]:
    """Split the training data into parts to train on and parts to validate on.

    The last quarter of the recordings validates; of a single recording, its last quarter does.
    """
    if len(task.training) > 1:
        held = max(1, round(_VALIDATED_SHARE * len(task.training)))
        earlier = task.training[:-held]
        later = task.training[-held:]
    else:
        (only,) = task.training
        cut = round((1 - _VALIDATED_SHARE) * len(only))
        earlier = [only.excerpt(0, cut)]
        later = [only.excerpt(cut, len(only))]
    if not task.can_train(earlier):
        raise InputError(
            "Settings are chosen on the last quarter of the training data, and what comes before it lacks some of "
            f"{', '.join(task.goal.names)}. Add recordings, or use a budget of 1."
        )
    return earlier, later


def _validate(
    task: Task,
    split: tuple[list[Part], list[Part]] | None,
    method: Method,
    choices: Sequence[Choice],
    advance: Callable[[], None],
) -> list[dict[str, Any]]:
    trials = []
    for choice in choices:
        labels = outputs = np.empty((0, len(task.goal.names)))
        if split:
            labels = task.labels(split[1])
            outputs = run_all(method.train(task, split[0], choice), split[1])
            advance()
        score = finite_or_none(task.goal.score(labels, outputs))
        trials.append({"settings": choice, "score": score, **task.goal.r2_entry(labels, outputs)})
    return trials


def scores_beside(task: Task, outputs: Floats, first: Floats) -> dict[str, float | None]:
    """Return the test score of `outputs` and its difference from that of `first`, each with a 95% interval.

    The difference is taken on the same stretches, so what makes a stretch hard for both cancels.
    """
    labels = task.labels(task.testing)
    score = task.goal.score
    stretch = jackknife_groups(np.isfinite(labels[:, 0]), task.plan.timing.block_s)
    own = jackknife(lambda kept: score(labels[kept], outputs[kept]), stretch)
    gain = jackknife(lambda kept: score(labels[kept], outputs[kept]) - score(labels[kept], first[kept]), stretch)
    values = [*np.clip(own, 0 if task.goal.target == "state" else -np.inf if task.goal.by_r2 else -1, 1), *gain]
    keys = ("score", "low", "high", "difference", "difference_low", "difference_high")
    return {key: finite_or_none(value) for key, value in zip(keys, values, strict=True)}


def _step_ms(trained: Trained, part: Part) -> float:
    """Return the median time from a raw block to its output, features included."""
    step = trained.stepper()
    times_s = []
    for block in list(itertools.islice(part.session.blocks(), _TIMED_BLOCKS)):
        start_s = time.perf_counter()
        step(block)
        times_s.append(time.perf_counter() - start_s)
    return 1000 * float(np.median(times_s))


def jackknife_groups(scored: Bools, block_s: float) -> Ints:
    """Cut the scored blocks into equal runs of about 20 s. Return each block's run, or -1 if it is not scored."""
    count = int(scored.sum())
    number = min(count, int(np.clip(count * block_s // STRETCH_S, _FEWEST_STRETCHES, _MOST_STRETCHES)))
    return np.where(scored, (np.cumsum(scored) - 1) * number // count, -1)


def jackknife(score: Callable[[Bools], float], stretch: Ints) -> tuple[float, float, float]:
    """Return the score of all blocks, and its 95% interval from leaving out one stretch at a time."""
    number = int(stretch.max()) + 1
    whole = score(stretch >= 0)
    without = np.array([score((stretch >= 0) & (stretch != left_out)) for left_out in range(number)])
    half_width = scipy.stats.t.ppf(0.975, number - 1) * np.sqrt((number - 1) * without.var())
    return whole, whole - half_width, whole + half_width
