"""The stimulation trigger on 50 self-paced ankle movements, beside the two simple detectors of Behboodi et al.

    python benchmarks/accuracy/dorsiflexion.py DATA [cross-validate KEY=VALUE...]

The first 25 movements train, and the rest test. `cross-validate` reads only the first 25.
The recording has no cues, so each window is armed at a random lead, 20 times over.
"""

import itertools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

import corticube
from corticube.checking import trigger_scores
from corticube.data.recording import read_blocks
from corticube.decoding.decoder import snapshot_of
from corticube.support.settings_files import parse_assignments
from reference.arrays import Floats
from reference.frontend.stage import FrontEnd
from reference.trigger import TriggerSettings

RATE_HZ, TRAINING, DRAWS = 250.0, 25, 20
CHANNELS = ["FC3", "FCz", "FC4", "C3", "Cz", "C4", "P3", "Pz", "P4"]
LEAD_S = (1.5, 4.5)
# Around each onset. The seconds after a movement are in no detection window, and stay unlabelled.
REST_S, INTENT_S = (-5.0, -0.6), (-0.2, 0.5)
Detector = Callable[[Floats], Floats]  # from cues to the times of the triggers


def labelled(samples: Floats, onsets_s: Floats) -> corticube.Recording:
    spans = {"rest": REST_S, "intent": INTENT_S}
    events = [(onset + start, stop - start, label) for onset in onsets_s for label, (start, stop) in spans.items()]
    return corticube.Recording(samples, RATE_HZ, channels=CHANNELS, events=events)


def mean_scores(detect: Detector, onsets_s: Floats, peaks_s: Floats) -> dict[str, Any]:
    leads_s = np.random.default_rng(0).uniform(*LEAD_S, (DRAWS, len(onsets_s)))
    fired_s = np.concatenate([detect(onsets_s - lead_s) for lead_s in leads_s])
    lags_s: Floats = fired_s - np.tile(onsets_s, DRAWS)
    scores = trigger_scores.score_triggers(fired_s, np.tile(onsets_s, DRAWS), np.tile(peaks_s, DRAWS))
    shares = {key: scores[key] / scores["trials"] for key in ("true_triggers", "false_triggers", "misses")}
    errors = {key: scores[key] for key in ("timing_error_mean_s", "timing_error_rms_s")}
    return (
        shares | errors | {"true_and_not_before_onset": np.mean((lags_s >= 0) & (lags_s <= trigger_scores.TOLERANCE_S))}
    )


def ours(decisions: list[corticube.Decision], settings: TriggerSettings) -> Detector:
    return lambda cues_s: trigger_scores.trigger_times(decisions, cues_s, "intent", settings)


def threshold(decoder: corticube.Decoder, samples: Floats, onsets_s: Floats, peaks_s: Floats) -> Detector:
    """The block mean of Cz's Laplacian against its rest level in the averaged calibration trials.

    The paper picks 1, 2 or 3 standard deviations by eye. Here the multiple that does best in training is taken,
    from a wider range, and the rest level is also allowed to be each trial's own first second.
    """
    model = snapshot_of(decoder)
    frontend = FrontEnd(model.settings.frontend, model.timing, model.members["main"].frontend.at_rest())
    blocks = read_blocks(corticube.Recording(samples, RATE_HZ), range(len(CHANNELS)), decoder.block_samples)
    cz = np.array([frontend.features(block)[0][:, CHANNELS.index("Cz")].mean() for block in blocks])
    time_s = np.arange(1, len(cz) + 1) * model.timing.block_s
    second = round(1 / model.timing.block_s)
    rest = np.mean([cz[np.searchsorted(time_s, onset - 3) :][:second] for onset in onsets_s], axis=0)

    def detector(multiple: float, own_level: bool) -> Detector:
        def first_crossing(cue_s: float) -> float:
            start = int(np.searchsorted(time_s, cue_s, side="right"))
            level = cz[start - second : start].mean() if own_level else rest.mean()
            above = np.flatnonzero(cz[start : start + 6 * second] > level + multiple * rest.std())
            return time_s[start + above[0]] if len(above) else np.nan

        return lambda cues_s: np.array([first_crossing(cue_s) for cue_s in cues_s])

    candidates = [
        detector(*choice) for choice in itertools.product((1, 2, 3, 5, 8, 12, 16, 20, 25, 30, 40), (False, True))
    ]
    return max(candidates, key=lambda each: mean_scores(each, onsets_s, peaks_s)["true_triggers"])


def main(data: Path, words: list[str]) -> None:
    stored = loadmat(data / "dorsiflexion/dorsiflexions.mat")
    samples, onsets_s = stored["eegData"].astype(float), (stored["emgOnsets"].ravel().astype(float) - 1) / RATE_HZ
    samples = samples.T if len(samples) > len(CHANNELS) else samples
    early = samples[:, : round((onsets_s[TRAINING - 1] + 2) * RATE_HZ)]
    # The potential is positive in this recording, so its polarity is taken to be inverted.
    peaks_s = trigger_scores.peak_negativities(labelled(samples, onsets_s), ["Cz"], onsets_s, inverted=True)
    if words:
        changes = parse_assignments(words[1:])
        found: dict[tuple[int, float], float] = {}
        for held in np.array_split(np.arange(TRAINING), 5):
            training = labelled(early, np.delete(onsets_s[:TRAINING], held))
            decisions = corticube.fit(training, preset="mrcp", settings=changes).compile().run(training)
            for recent, share in ((3, 1.0), (5, 0.8), (5, 1.0), (8, 0.8)):
                scores = mean_scores(ours(decisions, TriggerSettings(6, recent, share)), onsets_s[held], peaks_s[held])
                found[recent, share] = found.get((recent, share), 0) + scores["true_triggers"] / 5
        print(changes, {key: round(value, 2) for key, value in found.items()})
        return
    decoder = corticube.fit(labelled(early, onsets_s[:TRAINING]), preset="mrcp").compile()
    usual_s = np.mean(LEAD_S) + np.mean(peaks_s[:TRAINING] - onsets_s[:TRAINING])
    detectors: dict[str, Detector] = {
        "corticube": ours(decoder.run(corticube.Recording(samples, RATE_HZ, channels=CHANNELS)), TriggerSettings()),
        "threshold": threshold(decoder, samples, onsets_s[:TRAINING], peaks_s[:TRAINING]),
        "average timing": lambda cues_s: cues_s + usual_s,
    }
    for name, detect in detectors.items():
        scores = mean_scores(detect, onsets_s[TRAINING:], peaks_s[TRAINING:])
        print(name, {key: value and round(value, 3) for key, value in scores.items()})


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
