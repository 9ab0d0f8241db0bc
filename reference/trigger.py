"""When to stimulate: the rule of a neurofeedback trial."""

from collections import deque
from dataclasses import dataclass

from reference.errors import InputError


@dataclass(frozen=True)
class TriggerSettings:
    """These settings say how long a trigger waits after a cue, and how much intent it needs."""

    window_s: float = 6.0  # how long a cue keeps the detector armed
    recent_blocks: int = 5
    share: float = 0.8  # of the recent blocks that must say intent

    def __post_init__(self) -> None:
        if not (self.window_s > 0 and self.recent_blocks >= 1 and 0 < self.share <= 1):
            raise InputError(
                "The trigger needs a window above 0 s, at least 1 recent block, and a share above 0 and up to 1."
            )


class Trigger:
    """A trigger decides when to stimulate.

    It fires at most once per cue, and only on blocks that ended after the cue with a sound signal.
    """

    def __init__(self, settings: TriggerSettings) -> None:
        self._settings = settings
        self._recent: deque[bool] = deque(maxlen=settings.recent_blocks)
        self._cue_s: float | None = None

    def arm(self, time_s: float) -> None:
        """Start to watch for intent after a cue at `time_s`."""
        self._cue_s = time_s
        self._recent.clear()

    def disarm(self) -> None:
        self._cue_s = None

    def distrust(self) -> None:
        """Forget the blocks seen so far, because the signal is stale or faulty."""
        self._recent.clear()

    def fires(self, time_s: float, intent: bool) -> bool:
        """Take in the block that ended at `time_s`, and return whether to stimulate. Firing disarms the trigger."""
        settings = self._settings
        if self._cue_s is None or not 0 < time_s - self._cue_s <= settings.window_s:
            return False
        self._recent.append(intent)
        if len(self._recent) < settings.recent_blocks or sum(self._recent) / len(self._recent) < settings.share:
            return False
        self._cue_s = None
        return True
