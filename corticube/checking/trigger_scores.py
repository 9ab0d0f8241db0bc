"""Scores the stimulation trigger on recorded trials."""

import itertools
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy

from corticube.data.channels import match_channels
from corticube.data.labels import label_key, labels_in
from corticube.data.recording import Recording, contents_of
from corticube.decoding.amplitudes import AmplitudeGuard
from corticube.decoding.as_trained import model_blocks, signal_as_trained
from corticube.decoding.decision import Decision
from corticube.model import Model
from reference.arrays import Floats
from reference.errors import InputError, InputWarning
from reference.frontend.filters import band_pass
from reference.frontend.kinds.slow import SLOW_BAND_HZ
from reference.trigger import Trigger, TriggerSettings

# A trigger is true within this of the movement's onset, and the peak negativity is sought there too.
TOLERANCE_S = 0.5


def times_of(recording: Recording, label: str) -> Floats:
    """Return the sorted onsets of the events with this label, in seconds. Raise if there are none."""
    times_s = sorted(event.onset_s for event in recording.events if label_key(event.label) == label_key(label))
    if not times_s:
        raise InputError(f"No event is labelled {label}. The labels are: {', '.join(labels_in([recording]))}.")
    return np.array(times_s)


def onsets_after(cues_s: Floats, onsets_s: Floats) -> Floats:
    """Return the onset of each trial's first movement, or NaN if there is none before the next cue."""
    first = np.append(onsets_s, np.inf)[np.searchsorted(onsets_s, cues_s)]
    return np.where(first < np.append(cues_s[1:], np.inf), first, np.nan)


def trusted_blocks(model: Model, recording: Recording) -> list[bool]:
    """Return whether each block's amplitudes would let `live` trigger. Warn if any are far from the training's."""
    guard = AmplitudeGuard(model)
    trusted = []
    far = 0
    for block in model_blocks(model, signal_as_trained(model, recording)):
        guard.see(block)
        trusted.append(guard.trusted)
        far += guard.far
    if far:
        message = (
            f"{far:,} of the {len(trusted):,} blocks of {recording.name} cannot fire the trigger, since their "
            "amplitudes are far from those of the training. Check the amplifier's gain, and --unit."
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    return trusted


def trigger_times(
    decisions: Sequence[Decision],
    cues_s: Floats,
    state: str,
    settings: TriggerSettings,
    trusted: Iterable[bool] = itertools.repeat(True),
) -> Floats:
    """Return the time at which the trigger fired after each cue, or NaN where it did not."""
    trigger = Trigger(settings)
    fired = np.full(len(cues_s), np.nan)
    trial = -1
    for decision, is_trusted in zip(decisions, trusted, strict=False):
        while trial + 1 < len(cues_s) and cues_s[trial + 1] < decision.time_s:
            trial += 1
            trigger.arm(cues_s[trial])
        if decision.flagged or not is_trusted:
            trigger.distrust()
        elif trigger.fires(decision.time_s, decision.state == state):
            fired[trial] = decision.time_s
    return fired


def peak_negativities(recording: Recording, channels: Sequence[str], onsets_s: Floats, inverted: bool) -> Floats:
    """Return the time at which the mean of `channels` is lowest around each onset.

    The mean is filtered both ways, so it has no delay.
    """
    mean = (
        contents_of(recording)
        .read(match_channels(recording, channels, recording.rate_hz), 0, recording.sample_count)
        .mean(axis=0)
    )
    known = np.isfinite(mean)
    mean = np.interp(np.arange(len(mean)), np.flatnonzero(known), mean[known])
    slow = scipy.signal.sosfiltfilt(band_pass(SLOW_BAND_HZ, recording.rate_hz), -mean if inverted else mean)
    time_s = np.arange(len(slow)) / recording.rate_hz
    around = (np.flatnonzero(np.abs(time_s - onset_s) <= TOLERANCE_S) for onset_s in onsets_s)
    return np.array([time_s[window[slow[window].argmin()]] if len(window) else np.nan for window in around])


def score_triggers(fired_s: Floats, onsets_s: Floats, peaks_s: Floats) -> dict[str, Any]:
    """Count the true triggers, false triggers and misses, and measure the timing against the peaks.

    A trigger that is too early, or in a trial without movement, is false. One that is too late is a miss.
    """
    lag_s = fired_s - onsets_s
    moved = np.isfinite(onsets_s)
    true = np.abs(lag_s) <= TOLERANCE_S
    false = np.isfinite(fired_s) & ((lag_s < -TOLERANCE_S) | ~moved)
    errors_s = (fired_s - peaks_s)[true & np.isfinite(peaks_s)]
    return {
        "trials": len(onsets_s),
        "true_triggers": int(true.sum()),
        "false_triggers": int(false.sum()),
        "misses": int(np.sum(moved & ~true & ~false)),
        "detection_rate": float(true.sum() / moved.sum()) if moved.any() else None,
        "timing_error_mean_s": float(errors_s.mean()) if len(errors_s) else None,
        "timing_error_rms_s": float(np.sqrt(np.mean(errors_s**2))) if len(errors_s) else None,
    }
