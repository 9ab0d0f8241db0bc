"""What the markers so far say about a moment."""

import bisect

from corticube.data.labels import States, label_key, state_of_label
from reference.session import Truth

NO_STATE = "n/a"
SATISFACTION = {"satisfaction=0": False, "satisfaction=1": True, "satisfaction=n/a": None}


class MarkerState:
    """Follows the markers of a stream. A state or a satisfaction holds until the next of its kind.

    Markers that are neither of these nor the cue are ignored.
    """

    def __init__(self, states: States, cue: str | None) -> None:
        self._state_of: dict[str, int | None] = {NO_STATE: None, **state_of_label(states)}
        self._cue = cue and label_key(cue)
        self._waiting: list[tuple[float, str]] = []
        self._state: int | None = None
        self._satisfied: bool | None = None

    def add(self, stamp_s: float, text: str) -> None:
        """Queue a marker until the signal reaches its stamp."""
        bisect.insort(self._waiting, (stamp_s, label_key(text)), key=lambda marker: marker[0])

    def forget(self) -> None:
        """Forget the present labels. After a break a marker may have been lost, so they can no longer be trusted."""
        self._state = self._satisfied = None

    def clear(self) -> None:
        """Forget the labels and the queued markers, because their source is gone.

        What it announced ahead must not label the signal of its successor.
        """
        self.forget()
        self._waiting.clear()

    def advance(self, stamp_s: float) -> tuple[Truth, float | None]:
        """Return the labels at `stamp_s`, and the time of the latest cue since the last call."""
        cue_s = None
        while self._waiting and self._waiting[0][0] <= stamp_s:
            time_s, text = self._waiting.pop(0)
            self._state = self._state_of.get(text, self._state)
            self._satisfied = SATISFACTION.get(text, self._satisfied)
            cue_s = time_s if text == self._cue else cue_s
        return Truth(self._state, satisfied=self._satisfied), cue_s
