"""What happened to the blocks that were decoded, and the warnings that follow from it."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from corticube.data.channels import some
from corticube.decoding.amplitudes import warn_of_rates
from corticube.decoding.drift import lost_units
from reference.arrays import Ints
from reference.errors import warn
from reference.frontend.rates import RateFollower
from reference.frontend.rates.rule import BURST, FAR, PARTLY_SILENT, SILENT, STUCK
from reference.rules import Mode, Outcome

_PATIENCE_S = 5.0
_STUCK_PATIENCE_S = 0.5
_HOLD = "--hold-dead-channels (hold_dead_channels=True in Python)"
_ARRAY_FAULTS = {
    SILENT: ("silent_blocks", "silent"),
    BURST: ("burst_blocks", "in bursts"),
    FAR: ("misscaled_blocks", "at rates far from the training's"),
    PARTLY_SILENT: ("partly_silent_blocks", "with many units silent"),
    STUCK: ("stuck_blocks", "repeating the block before"),
}


@dataclass
class BlockCounts:
    """This counts the blocks that were decoded, flagged and learned from, and warns of lasting faults."""

    channels: Sequence[str]
    block_s: float
    blocks: int = 0
    flagged_blocks: int = 0
    updates: int = 0  # blocks in which a readout learned
    faulty_channels: Counter[str] = field(default_factory=Counter)  # the blocks in which each was
    array_faults: Counter[int] = field(default_factory=Counter)  # the blocks with each
    _warned: set[str] = field(default_factory=set)

    def add(self, outcome: Outcome, flagged: bool, faulty_blocks: Ints | None, mode: Mode) -> None:
        """Count one block, and warn if faulty channels have kept the readouts from learning for long."""
        self.blocks += 1
        self.flagged_blocks += flagged
        self.updates += any(update.target is not None or update.penalty != 0 for update in outcome.updates.values())
        if faulty_blocks is None:
            return
        if faulty_blocks.all():  # a gap or a marked stretch is no channel's fault, and holding one would not help
            if mode.adapts and faulty_blocks.min() * self.block_s >= _PATIENCE_S and self._is_news("no signal"):
                warn(f"No readout is learning: no channel has had a sound signal for {_PATIENCE_S:g} s.")
            return
        self.faulty_channels.update(self.channels[row] for row in np.flatnonzero(faulty_blocks))
        dead = [self.channels[row] for row in np.flatnonzero(faulty_blocks * self.block_s >= _PATIENCE_S)]
        if mode.adapts and flagged and (new := [name for name in dead if f"channel {name}" not in self._warned]):
            self._warned.update(f"channel {name}" for name in new)
            warn(
                f"No readout is learning: {some(dead)} has been flat, clipped or NaN for {_PATIENCE_S:g} s. "
                + self._way_out(mode)
            )

    def add_array_faults(self, faults: Iterable[int], follower: RateFollower | None) -> None:
        """Count the blocks in which the array failed, and warn once of each kind of failure but a burst."""
        if not (follower and (found := [fault for fault in faults if fault in _ARRAY_FAULTS])):
            return
        self.array_faults.update(found)
        if FAR in found and self._is_news("far"):
            warn_of_rates(follower.far_ratio, "the signal")
        if self.array_faults[SILENT] * self.block_s >= _PATIENCE_S and self._is_news("silent"):
            warn(
                f"The array has been silent for {_PATIENCE_S:g} s. Such blocks are flagged, and their decisions mean "
                "nothing. Check the headstage and its cable."
            )
        if PARTLY_SILENT in found and self._is_news("lost"):
            lost = lost_units(self.channels, follower)
            warn(
                f"At least {len(lost)} of the {len(self.channels)} units fell silent together: {some(lost)}. Blocks "
                "are flagged until they return, for up to a minute, and their rates are not followed. Check the "
                "headstage and its cable."
            )
        if self.array_faults[STUCK] * self.block_s >= _STUCK_PATIENCE_S and self._is_news("stuck"):
            warn(
                "The same counts came again and again, as from a stuck buffer. Such blocks are flagged, and their "
                "decisions mean nothing. Check the program that counts the spikes."
            )

    def _is_news(self, topic: str) -> bool:
        """Return True the first time that it is asked about a topic."""
        is_news = topic not in self._warned
        self._warned.add(topic)
        return is_news

    def warn_of_saturations(self, counts: Mapping[str, int]) -> None:
        """Warn once for each stage in which values have saturated."""
        for stage, count in counts.items():
            if count and self._is_news(stage):
                warn(f"{count} values saturated in {stage}; run corticube verify on this recording.")

    def warn_if_idle(self, mode: Mode, name: str) -> None:
        """Warn at the end of a run if it was to adapt, but made no update or had most of its blocks flagged."""
        if not mode.adapts or (self.updates and 2 * self.flagged_blocks <= self.blocks):
            return
        cause = "No other block had the label, or the dissatisfaction, that the rule needs."
        if 2 * self.array_faults.total() > self.blocks:
            cause = f"{self.array_faults.total():,} had far too few or too many spikes, or repeated the block before."
        elif 2 * self.flagged_blocks > self.blocks and not self.faulty_channels:
            cause = f"{self.flagged_blocks:,} lay in a gap or a stretch marked bad, had no sound channel, "
            cause += "or repeated the block before."
        elif 2 * self.flagged_blocks > self.blocks:
            worst = some([channel for channel, _ in self.faulty_channels.most_common()], 5)
            cause = f"{self.flagged_blocks:,} had a flat, clipped or NaN channel ({worst}). {self._way_out(mode)}"
        share = f"{self.updates:,} of the {self.blocks:,} blocks of {name} led to an update"
        warn(f"Adaptation was asked for, and {share}. {cause}")

    def describe(self) -> str:
        return describe_learning(self.as_json())

    def as_json(self) -> dict[str, Any]:
        counts = {"decoded_blocks": self.blocks, "flagged_blocks": self.flagged_blocks, "updates": self.updates}
        return counts | {key: self.array_faults[fault] for fault, (key, _) in _ARRAY_FAULTS.items()}

    @staticmethod
    def _way_out(mode: Mode) -> str:
        if mode.hold_dead_channels:
            return "Only channels that stay dead are held, and at most a quarter of all. Check the electrodes."
        return f"{_HOLD} holds a dead channel at its training level, and goes on learning."


def describe_learning(counts: Mapping[str, Any]) -> str:
    """Put the result of `BlockCounts.as_json` into words for the user."""
    causes = ", ".join(f"{counts[key]:,} {words}" for key, words in _ARRAY_FAULTS.values() if counts[key])
    flagged = f"{counts['flagged_blocks']:,} blocks were flagged" + (f" ({causes})" if causes else "")
    return f"{flagged}, and the readouts were updated in {counts['updates']:,}."
