"""Which of a recording's units is which of a model's. Unlike electrodes, units come and go between days."""

from collections.abc import Sequence

from corticube.data.channels import NOT_PICKED, channel_key, find_channels, matched_by_id, require_rate, some
from corticube.data.recording import MISSING_ROW, Recording, contents_of
from reference.errors import InputError, warn


def match_units(
    recording: Recording, units: Sequence[str], columns: int | None, rate_hz: float, streamed: bool = False
) -> list[int]:
    """Return the row in `recording` of each of `units`, or `MISSING_ROW`.

    `columns` is how many the training's file had if it named none, 0 if it did, and None if that is not known.
    """
    require_rate(recording, rate_hz, streamed)
    contents = contents_of(recording)
    rows = find_channels(recording, units)
    # Among as many cells of spike times, a unit's number is its name, and an empty cell a silent unit.
    emptied = contents.unnamed_columns == columns and MISSING_ROW in rows and not contents.chosen
    if (contents.unnamed_columns or columns) and not emptied:
        return _by_place(recording, units, columns, rows)
    missing = [name for name, row in zip(units, rows, strict=True) if row == MISSING_ROW]
    if 2 * len(missing) > len(units):
        raise InputError(
            f"{recording.name} lacks {len(missing)} of the model's {len(units)} units: {some(missing)}. "
            f"It has {some(recording.channels)}. Train a model on it."
        )
    if matched_by_id(recording, units):
        warn(
            f"{recording.name} names its units, and the model knows only ids, so they are matched by id. That is right "
            "only if the ids mean what they did in training. A model that is trained on this file knows the names."
        )
    if missing:
        warn(f"{recording.name} lacks {len(missing)} of the model's units, which are taken as silent: {some(missing)}.")
    if not contents.chosen and (new := _new_units(recording, units, rows)):
        warn(f"{recording.name} has {len(new)} unit(s) that the model lacks, which are left out: {some(new)}.")
    return rows


def _by_place(recording: Recording, units: Sequence[str], columns: int | None, rows: list[int]) -> list[int]:
    """Match units by their places, since one of the two files has no names.

    `rows` are what the units' names, or else their numbers, lead to.
    """
    contents = contents_of(recording)
    all_found = MISSING_ROW not in rows
    # A recording that is made with a model's own channels says that it has just those.
    if not contents.unnamed_columns and not contents.numbers and all_found:
        return rows
    found = contents.unnamed_columns or len(contents.numbers) or len(recording.channels)
    trained = columns or len(units)
    if found == trained or contents.chosen:
        if all_found:
            return rows
        if len(recording.channels) == len(units):
            return list(range(len(units)))
    if columns is None and all_found:  # the model may have been given only some of a file's columns
        if rows == list(range(len(units))) and units[-1] == str(len(units)):
            warn(f"{recording.name} has {found} unnamed units, and the first {len(units)} are taken for the model's.")
        return rows
    raise InputError(
        f"{recording.name} has {found} units and the model was trained on a file of {trained}. Without names in both, "
        f"nothing tells which is which. Pick the model's {len(units)} in its order with --channels, or train anew "
        "with names beside the counts, as in a variable unit_names."
    )


def _new_units(recording: Recording, units: Sequence[str], rows: Sequence[int]) -> list[str]:
    """Return the names of the recording's units that the model lacks."""
    taken = set(rows)
    unused = [name for row, name in enumerate(recording.channels) if row not in taken]
    unused += [name for name, reason in (contents_of(recording).left_out or {}).items() if reason == NOT_PICKED]
    return [name for name in unused if channel_key(name) not in map(channel_key, units)]
