"""Training: `planning` settles what is to be learned, `building` makes a network, `readouts` fits its readouts,
and `members` takes each member of a model through those.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from corticube.data.labels import warn_if_few_blocks
from corticube.data.reading import Source, as_recordings
from corticube.data.recording import Recording
from corticube.decoding.as_trained import signal_as_trained, trajectory_as_trained, warn_of_amplitudes, warn_of_counts
from corticube.decoding.decoder import Decoder, snapshot_of
from corticube.model import Model
from corticube.support.progress import progress
from corticube.training import members
from corticube.training.planning import choose_settings, open_sessions, plan_model
from corticube.training.positions import Positions, cube_positions
from corticube.training.validation import METRIC_NAMES
from reference.errors import InputError, InputWarning
from reference.settings import flatten, make_settings

# The rest is built into the network's arrays.
_CHANGEABLE_ON_RESUMING = (
    "smoothing_ms",
    "critic.approach",
    "adaptation.rate",
    "adaptation.credit",
    "adaptation.td_rate",
    "adaptation.discount",
    "training.shuffle_cues",
    "training.past_weight",
    "training.held_out_scores",
)


def fit(
    recordings: Source | Sequence[Source],
    *,
    states: Mapping[str, Any] | None = None,
    trajectory: str | Sequence[str] | None = None,
    preset: str | None = None,
    settings: Mapping[str, Any] | None = None,
    electrodes: Positions = None,
    template: Positions = None,
    resume: Decoder | None = None,
) -> Decoder:
    """Train a float decoder. It has a critic if the recordings have satisfaction labels.

    Parameters
    ----------
    recordings
        One or several paths, MNE `Raw` objects or `Recording` objects. The first decides the channels.
    states
        Each state's name and the event label, or labels, that mean it; the resting state first.
        By default each label is a state.
    trajectory
        The tracks or channels to decode as continuous values. By default the tracks named ``trajectory_...``.
    preset
        "paper", "ecog", "eeg", "mrcp", "spikes" or "rsnn".
    settings
        Changes to the preset or the defaults, with nested or dotted keys.
    electrodes
        An electrodes table, the name of an MNE montage, "wimagine", or an array (channels, 3).
    template
        A table or array of further points, each of which gets a neuron.
    resume
        A decoder to go on from. It is not changed.

    Examples
    --------
    >>> fit(raw, states={"idle": "T0", "move": ["T1", "T2"]}, preset="eeg", settings={"reservoir.size": 1500})
    """
    sources = as_recordings(recordings, resume.channels if resume else ())
    if resume is None:
        plan = plan_model(sources, choose_settings(preset, settings), states, trajectory)
        return Decoder(_train(plan, sources, cube_positions(plan, sources[0], electrodes, template)))
    fixed = {
        "states": states,
        "trajectory": trajectory,
        "preset": preset,
        "electrodes": electrodes,
        "template": template,
    }
    changes = [name for name, value in fixed.items() if value is not None]
    return Decoder(_train(_reopen(snapshot_of(resume), settings or {}, changes), sources, None))


def _train(model: Model, sources: Sequence[Recording], layout: members.CubeLayout | None) -> Model:
    if not layout:
        sources = [signal_as_trained(model, trajectory_as_trained(model, source)) for source in sources]
    passes = members.training_passes(model, building=layout is not None)
    blocks = sum(source.sample_count // model.timing.block_samples for source in sources)
    with progress("Training", passes * blocks) as advance:
        sessions = open_sessions(model, sources, advance)
        model = members.train_members(model, sessions, layout, advance, scored=True)
    name = sources[0].name if len(sources) == 1 else "the recordings"
    warn_if_few_blocks(model.findings.used_blocks, model.findings.blocks, name, "learned from")
    for source in sources if model.findings.used_blocks < model.findings.labelled_blocks else ():
        warn_of_counts(model, source)
    if layout:
        _warn_if_random_wins(model)
        for source in sources if len(sources) > 1 else ():
            warn_of_amplitudes(model, source)
    return model


def _warn_if_random_wins(model: Model) -> None:
    scores = model.findings.held_out_scores
    for metric, random in scores.get("random", {}).items():
        if (trained := scores["gradient"].get(metric, random)) < random:
            message = (
                f"On the held-out end of the training data, {METRIC_NAMES[metric]} is {trained:.3f} after training "
                f"by gradient and {random:.3f} with a random reservoir. "
                "Add recordings, or use training.method = random."
            )
            warnings.warn(message, InputWarning, stacklevel=4)


def _reopen(model: Model, settings: Mapping[str, Any], other_changes: list[str]) -> Model:
    before = dict(flatten(model.settings.model_dump()))
    chosen = make_settings(before, {"training.past_weight": 1.0}, settings)
    changed = [key for key, value in flatten(chosen.model_dump()) if value != before[key]]
    if refused := other_changes + [key for key in changed if key not in _CHANGEABLE_ON_RESUMING]:
        raise InputError(
            f"A resumed model keeps its {refused[0]}. Only these can change: {', '.join(_CHANGEABLE_ON_RESUMING)}."
        )
    return replace(model.at_rest(), settings=chosen)
