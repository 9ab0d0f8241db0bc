"""Builds and trains a planned model's members on open sessions."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from corticube.model import SOLE_MEMBER, Member, Model, TrainingSummary
from corticube.support import limits
from corticube.training import linear, validation
from corticube.training.building import CountedSession, TrainedActor, build_network, count_sessions, random_stream
from corticube.training.dataset import build_dataset
from corticube.training.methods import method_of
from corticube.training.planning import replan
from corticube.training.readouts import ReadoutTrainer
from reference.arrays import Floats, Ints
from reference.cube import CubeModel, build_cube
from reference.decisions import choose_voters
from reference.errors import InputError, warn
from reference.float_backend import discounted
from reference.frontend.kinds import transform_of
from reference.frontend.stage import FrontEndModel, calibrated_on, fit_frontend
from reference.label_evidence import LabelEvidence, label_table
from reference.network import SATISFACTION, STATE, TRAJECTORY, Network
from reference.rules import RuleMemory
from reference.session import Session
from reference.settings import METHOD_DEFAULTS, Settings, flatten, make_settings

CubeLayout = Callable[[int], Floats]  # the cube's positions, given its number of inputs
Encoder = tuple[FrontEndModel, CubeModel, list[CountedSession], TrainedActor | None]
FitEncoder = Callable[[Model, tuple[float, ...], CubeLayout, Sequence[Session]], Encoder]
_FOLDS = 4
_MOST_RANDOM_CHANNELS = 1024  # a random cube has a neuron for each, and its readout grows with their square


def encoder_settings(settings: Settings) -> set[str]:
    """All that `fit_encoder` reads of the settings."""
    always = {"block_ms", "seed", "frontend", "cube"}
    return always | {"training", "reservoir", "readout"} if settings.training.by_gradient else always


def member_frequencies(model: Model) -> dict[str, tuple[float, ...]]:
    frontend = model.settings.frontend
    voters = transform_of(frontend).voters(frontend, model.timing.rate_hz)
    if len(voters) == 1:
        return {SOLE_MEMBER: voters[0]}
    if not model.states:
        raise InputError("Voting across frequencies needs states. Give one value of frontend.frequencies_hz.")
    return {f"{frequencies[0]:g}Hz": frequencies for frequencies in voters}


def _frontend_learns_labels(model: Model) -> bool:
    """Then blocks whose labels it has seen look far clearer than new ones are."""
    return bool(transform_of(model.settings.frontend).fitting_passes)


def fit_encoder(
    model: Model, frequencies_hz: tuple[float, ...], layout: CubeLayout, sessions: Sequence[Session]
) -> Encoder:
    """Return a front end and a cube that have seen the sessions, the cube's outputs, and any trained actor."""
    settings = model.settings
    channels = len(model.channels)
    method = method_of(settings)
    method.require(model)
    fitted_on = sessions
    # The thresholds are chosen on the end, and the network is tied to its front end.
    if settings.training.by_gradient and _frontend_learns_labels(model):
        fitted_on = validation.exclude_last_fold(model, sessions)
    frontend = fit_frontend(settings.frontend, model.timing, frequencies_hz, fitted_on, layout(channels)[:channels])
    actor = None
    if method.train:
        cube, actor = method.train(model, frontend, sessions)
    else:
        inputs = len(frontend.centre)
        points = layout(inputs)
        limits.require_at_most(len(points), limits.MAX_CUBE_NEURONS, "neurons in the cube", "Use a coarser template.")
        cube = build_cube(settings.cube, points, inputs, random_stream(settings, "cube"))
    counted, cube = count_sessions(settings, model.timing, frontend, cube, sessions, actor.stand_ins if actor else None)
    return frontend, cube, counted, actor


def build_member(
    model: Model,
    frequencies_hz: tuple[float, ...],
    layout: CubeLayout,
    sessions: Sequence[Session],
    encoder: FitEncoder = fit_encoder,
) -> tuple[Member, list[CountedSession]]:
    """A member with untrained readouts, and the counts from which they can learn."""
    frontend, cube, counted, actor = encoder(model, frequencies_hz, layout, sessions)
    network = build_network(model.settings, model.targets, cube, counted, actor)
    return Member(frontend, network, None, RuleMemory()), counted


def train_by(
    approach: str, model: Model, member: Member, counted: Sequence[CountedSession], advance: Callable[[], None]
) -> ReadoutTrainer:
    """Trains a built member under another approach, without running its cube again."""
    settings = make_settings(model.settings.model_dump(), {"critic.approach": approach})
    trainer = ReadoutTrainer(replace(model, settings=settings), member.network)
    trainer.train(counted, resumed=False, advance=advance)
    return trainer


def training_passes(model: Model, building: bool) -> int:
    """Return how often `train_members` goes through the blocks."""
    settings = model.settings
    scored = settings.training.held_out_scores
    if not building:
        calibrates = not transform_of(settings.frontend).in_volts
        return 2 * len(model.members) + (scored and len(model.members) == 1) + calibrates
    learns = _frontend_learns_labels(model)
    build = 2 + transform_of(settings.frontend).fitting_passes
    members = len(member_frequencies(model))
    if settings.training.by_gradient:  # it also gathers its features, and builds two more members for their scores
        return (members + scored) * (build + 1 + learns) + members + scored * (build + 1)
    folds = _FOLDS * bool(settings.decision.max_false_per_min)
    folds += model.has_critic and settings.critic.threshold == "held-out"
    return members * (build * (1 + learns * folds) + 1)


def train_members(
    model: Model,
    sessions: Sequence[Session],
    layout: CubeLayout | None,
    advance: Callable[[], None] = lambda: None,
    encoder: FitEncoder = fit_encoder,
    scored: bool = False,
) -> Model:
    """Builds the members if given their `layout`, and otherwise goes on with those that `model` has.

    If it is `scored`, training by gradient or resuming is held against its rivals on held-out data, unless the
    settings say otherwise.
    """
    settings = model.settings
    holds_out = scored and settings.training.held_out_scores
    plans = member_frequencies(model) if layout else dict.fromkeys(model.members, ())
    readouts = bool(model.states) + bool(model.trajectory) + model.has_critic
    limits.require_memory(settings, len(model.channels), 1 + model.has_critic, readouts, len(plans))
    if all(truth.state is None and truth.trajectory is None for each in sessions for truth in each.truths):
        raise InputError(f"No block has one of the model's labels. Its states are: {', '.join(model.states)}.")
    if settings.decision.max_false_per_min and not model.states:
        raise InputError("decision.max_false_per_min limits a decoder of states, and this one has none. Leave it out.")
    members: dict[str, Member] = {}
    records, untrained = [], {}
    for name, frequencies in plans.items():
        if layout:
            member, counted = build_member(model, frequencies, layout, sessions, encoder)
            if holds_out and settings.training.by_gradient and not members:
                scores = _held_out_scores(model, frequencies, layout, sessions, validation.last_fold(counted))
                model = replace(model, findings=replace(model.findings, held_out_scores=scores))
        else:
            member, counted = _resume(model, earlier := model.members[name], sessions)
            if scored:
                judged = holds_out and len(plans) == 1
                scores = _resumed_scores(model, earlier, member, sessions, counted) if judged else {}
                model = replace(model, findings=replace(model.findings, held_out_scores=scores))
        untrained[name] = member.network, counted
        trainer = ReadoutTrainer(model, member.network)
        records.append(trainer.train(counted, resumed=not layout, advance=advance, judged=len(plans) > 1))
        members[name] = replace(member, network=trainer.network, compiled=None)
    model = replace(model, members=members, findings=_with_usage(model.findings, sessions, counted))
    if scored:
        _warn_if_labels_were_lost(model, sessions, counted)
    if layout is None:
        return model
    if len(members) > 1:
        model = _elect(model, np.array(records))
    return _with_thresholds(model, [untrained[name] for name in model.members], layout, sessions)


def _with_usage(
    findings: TrainingSummary, sessions: Sequence[Session], counted: Sequence[CountedSession]
) -> TrainingSummary:
    labelled = [truth.state is not None or truth.trajectory is not None for each in sessions for truth in each.truths]
    used = sum(truth.is_trainable for each in counted for truth in each.truths)
    return replace(findings, blocks=len(labelled), labelled_blocks=sum(labelled), used_blocks=used)


def _warn_if_labels_were_lost(model: Model, sessions: Sequence[Session], counted: Sequence[CountedSession]) -> None:
    """Warn if the flagged blocks are not like the rest, since the model then misses some of the behaviour."""
    truths = [truth for session in sessions for truth in session.truths]
    used = np.array([truth.is_trainable for session in counted for truth in session.truths])
    left_out = np.array([truth.is_trainable for truth in truths]) & ~used
    if left_out.any() and LabelEvidence(label_table(truths), model.timing.block_s, stillness=True).differ(left_out):
        warn(
            f"{left_out.sum():,} flagged blocks were left out of training, and their labels differ from those of the "
            "rest. The model may not have learned what was done in them, and will flag the like in use. The column "
            "flagged of corticube decode shows which they are; look for a fault that comes with the behaviour."
        )


def _with_thresholds(
    model: Model,
    untrained: Sequence[tuple[Network, list[CountedSession]]],
    layout: CubeLayout,
    sessions: Sequence[Session],
) -> Model:
    settings, counted = model.settings, untrained[0][1]
    anew = _frontend_learns_labels(model) and not settings.training.by_gradient

    def validations(folds: Sequence[range]) -> validation.ValidationRuns:
        found: list[list[validation.ValidationRun]] = [[] for _ in untrained]
        for own, member, (network, counts) in zip(found, model.members.values(), untrained, strict=True):
            for fold in folds:
                if anew:
                    muted = validation.exclude_from_training(sessions, fold)
                    built, counts = build_member(model, member.frontend.frequencies_hz, layout, muted)
                    network = built.network
                own += validation.validate(model, network, counts, fold)
        return found

    # A network that was trained by gradient has learned from all but the end.
    end = [validation.last_fold(counted)] if settings.training.by_gradient else None
    if settings.decision.max_false_per_min:
        model = validation.choose_hysteresis(model, validations(end or validation.equal_folds(counted, _FOLDS)))
    if model.has_critic and settings.critic.threshold == "held-out":
        model = validation.choose_overturn_margin(
            model, validations(end or [validation.last_fold(counted, 1 / _FOLDS)])
        )
    return model


def _held_out_scores(
    model: Model, frequencies_hz: tuple[float, ...], layout: CubeLayout, sessions: Sequence[Session], fold: range
) -> dict[str, dict[str, float]]:
    """Of the model's own way of training, of a linear filter, and of the published way with its own defaults.

    All are built anew without `fold`. The model itself learned there, or chose when to stop, and so would score even
    on noise. The published way is left out where its cube cannot take the model's channels or blocks.
    """
    own = METHOD_DEFAULTS[model.settings.training.method].keys() - {"critic.enabled"}
    defaults = {key: value for key, value in flatten(Settings().model_dump()) if key in own}
    random = make_settings(model.settings.model_dump(), defaults, {"training.method": "random"})
    scores, without_fold = {}, validation.exclude_from_training(sessions, fold)
    rivals = {}
    if len(model.channels) <= _MOST_RANDOM_CHANNELS:
        with contextlib.suppress(InputError):  # an rsnn's block can be too short for a random cube's steps
            rivals["random"] = replan(model, random, sessions)
    for name, plan in ({"gradient": model} | rivals).items():
        try:
            member, counted = build_member(plan, frequencies_hz, layout, without_fold)
        except InputError:  # too little is left to train on
            return {}
        scores[name] = validation.score(plan, member.network, counted, fold)
        if plan is model:
            scores["linear"] = linear.held_out_score(model, build_dataset(model, member.frontend, sessions))
    return scores


def _resume(model: Model, member: Member, sessions: Sequence[Session]) -> tuple[Member, list[CountedSession]]:
    network, past_weight = member.network, model.settings.training.past_weight
    frontend = calibrated_on(model.settings.frontend, model.timing, member.frontend, sessions[-1])
    counted, cube = count_sessions(model.settings, model.timing, frontend, network.cube, sessions)
    truths = [truth for session in counted for truth in session.truths]
    has_labels = {
        STATE: any(truth.is_trainable and truth.state is not None for truth in truths),
        TRAJECTORY: any(truth.is_trainable and truth.trajectory is not None for truth in truths),
        SATISFACTION: any(truth.satisfied is not None and truth.update_critic is not False for truth in truths),
    }
    # A readout that gets no new labels must not lose what it has learned.
    readouts = {
        name: discounted(each, past_weight if has_labels[name] else 1) for name, each in network.readouts.items()
    }
    return replace(member, frontend=frontend, network=replace(network, cube=cube, readouts=readouts)), counted


def _resumed_scores(
    model: Model, before: Member, after: Member, sessions: Sequence[Session], counted: Sequence[CountedSession]
) -> dict[str, dict[str, float]]:
    """On the held-out end of the new data. The linear filter knows nothing else, and so stands for a new model."""
    try:
        dataset = build_dataset(model, after.frontend, sessions)
    except InputError:  # too few labels for a score
        return {}
    fold = validation.last_fold(counted)
    return {
        "before": validation.score(model, before.network, counted, fold, learns=False),
        "after": validation.score(model, after.network, counted, fold),
        "linear": linear.held_out_score(model, dataset),
    }


def _elect(model: Model, records: Ints) -> Model:
    """Judged on the later half of training, where the members have had time to learn."""
    later = records[:, np.flatnonzero(records[0, :, 0] >= 0)]
    later = later[:, later.shape[1] // 2 :]
    keep_all = model.settings.frontend.voters == "all"
    chosen, needed = choose_voters(later[:, :, 1], later[0, :, 0], len(model.states), keep_all)
    members = {name: member for index, (name, member) in enumerate(model.members.items()) if index in chosen}
    return replace(model, members=members, votes_needed=needed)
