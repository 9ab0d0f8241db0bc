"""What a column's title says of it."""

import re
from collections.abc import Sequence

from corticube.data.channels import AUXILIARY
from corticube.data.names import column_key
from corticube.data.reading.signals import BRAIN, TRIGGER, kind_of_name
from corticube.data.reading.units import SECONDS_PER, volts_per

TIME, COUNTER, LABELS = "time", "counter", "labels"
# Titles that only tables have. The names that every format shares are left to `kind_of_name`.
_KINDS = {
    TIME: r"t(_m?s|_?[(\[]\w+[)\]])?|date(_?time)?|clock|seconds",
    COUNTER: r"row(_?(index|num|number|no|id))?|unnamed:_0",
    LABELS: r"(class|label|target|condition|cue|task)(e?s|_id|_name)?|trial_type",
    TRIGGER: r"elements|marker_?value_?int",
    AUXILIARY: r"epoch|trial|run|block|session|subject|sampling_rate|event_(id|date|duration)|not_used|sync",
}
# Where software marks its columns of signal, the others are not. It writes microvolts.
_MARKED_SIGNAL = (r"EXG Channel \d+", r"EEG\.(Fp|AF|F[CT]?|CP?|TP?|PO?|O)(\d+|z)", r"RAW_(TP|AF)\d+")


def kind_of_title(title: str) -> str:
    """Return the kind of column that a title suggests."""
    key = column_key(title)
    return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, key)), None) or kind_of_name(title)


def marked_signal(titles: Sequence[str]) -> list[int]:
    """Return the columns of signal in a table from OpenBCI, EmotivPRO or Mind Monitor."""
    return [index for index, title in enumerate(titles) if any(re.fullmatch(form, title) for form in _MARKED_SIGNAL)]


def kinds_of_titles(titles: Sequence[str]) -> list[str]:
    kinds = [kind_of_title(title) for title in titles]
    if marked := marked_signal(titles):
        kinds = [BRAIN if n in marked else AUXILIARY if kind == BRAIN else kind for n, kind in enumerate(kinds)]
    return kinds


def unit_in(title: str) -> str | None:
    """Return the unit of voltage or time that a title ends in, as in `C3 (uV)` or `time_ms`, or else None."""
    found = re.search(r"[(\[]([^()\[\]]+)[)\]]$|[_ /](\w?[Vs]|m?sec)$", title)
    unit = found and (found[1] or found[2])
    return unit if unit and (unit in SECONDS_PER or volts_per(unit) is not None) else None
