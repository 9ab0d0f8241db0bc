"""Notices a signal in another unit than the training's.

The front end's scaling holds the usual size of each feature in training, so every model file knows its amplitudes.
"""

import math
import statistics
import warnings
from collections.abc import Iterable

import numpy as np

from corticube.model import Model
from reference.arrays import Floats
from reference.errors import InputWarning
from reference.frontend.kinds import transform_of
from reference.frontend.stage import FrontEnd

# Units differ by 1000, and this is halfway. Days and electrodes differ by far less.
_FAR = 30.0
_WATCHED_S = 1.0
_FEWEST_BLOCKS = 5
_PATIENCE_S = 300.0  # for a sound signal to begin
_FEWEST_SAMPLES = 10  # for the range of the raw signal


class AmplitudeWatch:
    """A watch compares the first second of sound signal with the training's, and then costs nothing."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._frontend: FrontEnd | None = None
        self._features: list[Floats] = []
        self._seen = 0
        self._exponent = 0.0
        self.ratio = math.nan  # of the amplitudes so far to the training's
        self.done = not transform_of(model.settings.frontend).in_volts

    def see(self, blocks: Iterable[Floats]) -> float | None:
        """Look at more blocks, and return the amplitudes as a multiple of the training's if that is far from 1.

        The ratio is returned once at most, when the watch ends. Every other call returns None.
        """
        for block in () if self.done else blocks:
            self._add(block)
            if self.done:
                return self.ratio if 0 < self.ratio < math.inf and not _is_near(self.ratio) else None
        return None

    def _add(self, block: Floats) -> None:
        model = self._model
        block_s = self._model.timing.block_s
        trained = next(iter(model.members.values())).frontend
        self._frontend = frontend = self._frontend or FrontEnd(model.settings.frontend, model.timing, trained.at_rest())
        self._seen += 1
        self.done = self._seen * block_s > _PATIENCE_S
        if frontend.transform.faulty(block).mean() > 0.5:
            return
        delay = math.ceil(max(frontend.transform.delays_s()) / block_s)
        # Empty filters make any signal look small, so they are filled with mirror images of the first block.
        for mirrored in () if self._features else (block, block[::-1].copy()) * delay:
            frontend.features(mirrored)
        self._features.append(frontend.features(block)[0][-1].copy())
        watched = max(_FEWEST_BLOCKS, round(_WATCHED_S / block_s))
        self.done |= len(self._features) >= watched + delay
        self.ratio = self._ratio(frontend, np.array(self._features[-watched:]), trained.centre, trained.spread, block)

    def _ratio(self, frontend: FrontEnd, features: Floats, centre: Floats, spread: Floats, block: Floats) -> float:
        transform = frontend.transform
        with np.errstate(all="ignore"):
            if not transform.positive:
                ratio = np.median(np.sqrt(np.mean(features**2, axis=0)) / np.hypot(centre, spread))
            else:
                ratio = (
                    np.exp(np.median(features - centre))
                    if self._model.settings.frontend.log
                    else np.median(features / centre)
                )
                if not self._exponent:  # a magnitude doubles with the signal, and a power grows fourfold
                    block = np.nan_to_num(block, posinf=0, neginf=0)
                    once, twice = (transform(gain * block, transform.start(0 * block[0]))[0].sum() for gain in (1, 2))
                    self._exponent = np.log2(twice / once)
                ratio **= 1 / self._exponent
        return float(ratio)


class AmplitudeGuard:
    """A guard judges the amplitude of every block, for whatever acts on decisions.

    A watch needs a second, and its filters blur a change of gain. The range of the raw signal shows one at once, so
    it carries the watch's verdict from block to block, and calls for a new watch when that no longer holds.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._watch = AmplitudeWatch(model)
        self._latest = np.empty((0, len(model.channels)))
        self._ranges: list[float] = []  # of the blocks that the watch has seen
        self.far = False  # at the first sign, and until a whole second says otherwise
        self.verdict: float | None = None  # the latest watch's ratio, if that was far from 1

    @property
    def trusted(self) -> bool:
        """Return whether the latest watch has ended, and nothing says that the amplitudes are far off."""
        return self._watch.done and not self.far

    def see(self, block: Floats) -> None:
        """Look at one block, and update `far` and `verdict`."""
        transform = transform_of(self._model.settings.frontend)
        if not transform.in_volts or (faulty := transform.faulty(block)).mean() > 0.5:
            return
        self._latest = np.concatenate([self._latest, block])[-max(len(block), _FEWEST_SAMPLES) :]
        with np.errstate(all="ignore"):
            ranges = np.ptp(self._latest, axis=0)
        # Blocks of a few samples are too short to be called flat, and too short for a range at first.
        ranges = ranges[~faulty & (ranges > 0)] if len(self._latest) >= _FEWEST_SAMPLES else []
        size = statistics.median(ranges) if len(ranges) else None
        if size and self._ranges:
            expected = self._watch.ratio if self._watch.done else 1.0
            if not _is_near(expected * size / statistics.median(self._ranges)):
                self.far = True
                self._watch_anew()
        if self._watch.done and self.far:
            self._watch_anew()
        if not self._watch.done:
            self._ranges += [size] if size else []
            verdict = self._watch.see([block])
            self.far = not _is_near(self._watch.ratio) or (self.far and not self._watch.done)
            self.verdict = verdict if self._watch.done else self.verdict

    def _watch_anew(self) -> None:
        self._watch, self._ranges = AmplitudeWatch(self._model), []


def _is_near(ratio: float) -> bool:
    return 1 / _FAR <= ratio <= _FAR


def warn_of_ratio(ratio: float, name: str) -> None:
    """Warn that the amplitudes of `name` are `ratio` times those of the training."""
    message = (
        f"The amplitudes of {name} are {_against_training(ratio)}, so its decisions mean little. One of the two is "
        "probably in another unit. Name it with --unit, as in --unit uV (in Python, unit= of corticube.read)."
    )
    warnings.warn(message, InputWarning, stacklevel=1)


def warn_of_rates(ratio: float, name: str) -> None:
    """Warn that the spike counts of `name` are `ratio` times those of the training."""
    message = (
        f"The counts of {name} are {_against_training(ratio)}, so its blocks are flagged and nothing is learned from "
        "them. If either holds rates, read that one with --unit Hz (in Python, unit= of corticube.read). Otherwise "
        "check the spike thresholds."
    )
    warnings.warn(message, InputWarning, stacklevel=1)


def _against_training(ratio: float) -> str:
    factor = float(f"{max(ratio, 1 / ratio):.1g}")
    return f"about {factor:,.0f} times {'larger' if ratio > 1 else 'smaller'} than those that the model was trained on"
