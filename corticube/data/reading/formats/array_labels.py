"""The labels that lie beside an array of samples: one per marker, per trial or per sample."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from corticube.data.reading.formats.matlab import Value
from corticube.data.reading.formats.trials import Trials
from corticube.data.reading.formats.variables import Variables, flattened, key_of, last_key, of_piece, stated, text_of
from corticube.data.reading.signals import FLAGGED
from corticube.data.recording import Event
from corticube.data.tracks import runs
from corticube.support.limits import MAX_STATES
from reference.arrays import Array
from reference.errors import warn

_SPLIT = re.compile(r"train(ing)?|test(ing)?|val(id(ation)?)?|eval")
_LABEL = re.compile(
    r"(true|class|trial|event)?(y|labels?|stim|stimulus|stimuluscode|trig|triggers?|markers?|conditions?|class)"
    r"|trialinfo|events|targets?|ydec|event\.(type|value)"
)
_CLASS_NAMES = ("classes", "classname", "classnames", "labelnames")
# Of the BNCI sets, the BBCI toolbox, EEGLAB and FieldTrip. The last is in milliseconds, and the others in samples.
_ONSETS = ("trial", "mrk.pos", "event.latency", "event.sample", "mrk.time")
TIMES = ("time", "times", "t")


def label_variables(name: str, nearby: Mapping[str, str], variables: Variables) -> list[str]:
    """Return the variables whose names suggest labels for `name`. y_train goes with X_train, and no other."""

    def split(key: str) -> str:
        return found[0][:3] if (found := _SPLIT.search(key)) else ""

    own = split(last_key(name))
    named = [
        other
        for key, other in nearby.items()
        if (_LABEL.fullmatch(key) and not own) or (own and split(key) == own and _LABEL.fullmatch(_SPLIT.sub("", key)))
    ]
    return [other for other in dict.fromkeys(named) if not are_names(variables[other])]


def are_names(value: Value) -> bool:
    """Return whether these are texts that all differ, as the names of channels do and labels do not."""
    first = value[0] if isinstance(value, list) and np.size(value[0]) > 1 else flattened(value)
    texts = [text_of(item) for item in first.ravel()] if first.dtype.kind in "OSU" else [""]
    return all(texts) and len(set(texts)) == len(texts)


@dataclass(frozen=True)
class Labelling:
    where: str
    variables: Variables
    nearby: Mapping[str, str]
    trials: Trials
    first_index: int  # 1 in MATLAB

    def events(self, name: str, column: int | None) -> list[Event] | None:
        """Return a variable's labels as events, or None unless it has one for every marker or for every trial."""
        value = self.variables[name]
        count = len(self.trials.pieces)
        if (marked := self._marked(name, column)) is not None:
            return marked
        if count == 1 and not name.endswith("trialinfo"):
            return None
        if (labels := self._texts(name, flattened(value), count, column, 0)) is None:
            return None
        return self.trials.events(
            lambda number: self.trials.from_cue(number, labels[number], self._piece(TIMES, number))
        )

    def per_sample(self, pieces: list[Array]) -> list[Event]:
        """Turn labels per sample into events. This is for those that no trigger could hold: texts, and negatives."""

        def within(number: int) -> list[Event]:
            values = pieces[number][0]
            rate_hz = self.trials.rate_hz
            return [
                Event(a / rate_hz, (b - a) / rate_hz, text) for a, b, code in runs(values) if (text := text_of(code))
            ]

        return self.trials.events(within)

    def _marked(self, name: str, column: int | None) -> list[Event] | None:
        count = len(self.trials.pieces)
        if count > 1 and not isinstance(self.variables[name], list):  # each run would have its own
            return None
        found = [self._markers(name, column, number) for number in range(count)]
        if any(markers is None for markers in found) or not any(found):
            return None
        return self.trials.events(lambda number: found[number] or [])

    def _markers(self, name: str, column: int | None, number: int) -> list[Event] | None:
        codes = of_piece(self.variables[name], number, len(self.trials.pieces))
        rate_hz = self.trials.rate_hz
        key = next((key for key in _ONSETS if key in self.nearby), "")
        onsets = self._piece([key], number)
        if onsets is None and len(self.trials.pieces) == 1 and _is_event_list(name, codes):
            onsets = codes[:, 0] + self.first_index
        if onsets is None or onsets.dtype.kind not in "iuf" or onsets.size == self.trials.pieces[number].shape[1] > 0:
            return None
        if not onsets.size:
            return []
        if (labels := self._texts(name, codes, onsets.size, column, number)) is None:
            return None
        onsets = onsets.ravel().astype(float)
        onsets_s = onsets / 1000 if key == "mrk.time" else (onsets - self.first_index) / rate_hz
        events = [Event(at, 0.0, label) for at, label in zip(onsets_s.tolist(), labels, strict=True) if at == at]
        spoilt = self._piece(["artifacts"], number)
        if spoilt is not None and spoilt.size == onsets.size:
            ends_s = np.append(onsets_s[1:], self.trials.pieces[number].shape[1] / rate_hz)
            events += [Event(onsets_s[n], max(0, ends_s[n] - onsets_s[n]), FLAGGED) for n in np.flatnonzero(spoilt)]
        return events

    def _piece(self, keys: tuple[str, ...] | list[str], number: int) -> Array | None:
        value = next(stated(keys, self.nearby, self.variables), None)
        return None if value is None else np.atleast_1d(of_piece(value, number, len(self.trials.pieces)).squeeze())

    def _texts(self, name: str, value: Array, count: int, column: int | None, piece: int) -> list[str] | None:
        codes = np.atleast_1d(value.squeeze())
        if codes.size == count:
            codes = codes.ravel()
        elif count == 1:
            codes = codes.reshape(1, -1)
        if count not in codes.shape or not codes.size or codes.ndim > 2:
            return None
        classes = self._piece(_CLASS_NAMES, piece)
        names = [text_of(entry) for entry in classes.ravel()] if classes is not None and are_names(classes) else []
        if codes.ndim == 2:
            codes = self._column(name, codes if len(codes) == count else codes.T, column)
            if codes is None:
                return None
        if codes.dtype.kind in "iuf":
            known = set(codes[np.isfinite(codes)].tolist())
            if len(known) > MAX_STATES or any(code % 1 for code in known):
                return None
            named = _named(known, names, self.first_index)
            return [named.get(code) or text_of(code) for code in codes.tolist()]
        return [text_of(code) for code in codes]

    def _column(self, name: str, table: Array, column: int | None) -> Array | None:
        """Return the labels in a table with a row per trial or marker, or None if it lacks the `column` asked for."""
        if column is not None:
            return table[:, column] if column < table.shape[1] else None
        if _is_event_list(name, table):
            return table[:, 2]
        if _is_one_hot(table):
            return np.where(table.any(axis=1), table.argmax(axis=1) + self.first_index, np.nan)
        warn(
            f"The labels of {self.where} are taken from the first of the {table.shape[1]} columns of {name}. "
            f"--trigger {name}.2 takes the second."
        )
        return table[:, 0]


def trial_count(labels: Value, samples: Value) -> int:
    """Return the number of trials that a variable of labels suggests."""
    if isinstance(labels, list) or isinstance(samples, list):
        return len(labels) if isinstance(labels, list) else labels.size
    table = labels.squeeze()
    per_sample = table.ndim == 2 and max(table.shape) == max(samples.shape) and min(table.shape) in samples.shape
    if per_sample and not _is_one_hot(table if len(table) > table.shape[1] else table.T):
        return min(table.shape)
    return max(table.shape, default=0)


def _is_one_hot(table: Array) -> bool:
    return bool(table.dtype.kind in "iufb" and np.isin(table, (0, 1)).all() and table.sum(axis=1).max() == 1)


def _is_event_list(name: str, table: Array) -> bool:
    """Return whether a table lists events as MNE does: a sample, the level before, and a code."""
    return key_of(name).endswith("events") and table.ndim == 2 and table.shape[1] == 3 and table.dtype.kind in "iuf"


def _named(codes: set[float], names: list[str], first_index: int) -> dict[float, str]:
    """Map codes to the classes' names, if they count the classes from 1 or from 0, or are -1 and 1 for two."""
    numberings = [range(first, first + len(names)) for first in (first_index, 1 - first_index)]
    for numbers in [*numberings, *([range(-1, 2, 2)] if len(names) == 2 else [])]:
        if codes <= set(numbers):
            return dict(zip(numbers, names, strict=True))
    return {}
