"""Which of a recording's units is which of a model's. Unlike electrodes, units come and go between days."""

import warnings
from collections.abc import Sequence

from corticube.data.channels import NOT_PICKED, channel_key, find_channels, require_rate, some
from corticube.data.recording import MISSING_ROW, Recording, contents_of
from reference.errors import InputError, InputWarning


def match_units(
    recording: Recording, units: Sequence[str], columns: int | None, rate_hz: float, streamed: bool = False
) -> list[int]:
    """For each of `units`, its row in `recording`, or `MISSING_ROW`.

    `columns` is how many the training's file had if it named none, 0 if it did, and None if that is not known.
    """
    require_rate(recording, rate_hz, streamed)
    contents, rows = contents_of(recording), find_channels(recording, units)
    here, all_found = contents.unnamed_columns, MISSING_ROW not in rows
    if columns is None and tuple(units) == tuple(str(row + 1) for row in range(len(units))) and all_found:
        if here > len(units) and not contents.chosen:
            _warn(f"{recording.name} has {here} unnamed units, and the first {len(units)} are taken for the model's.")
        return rows
    if here and columns == here and all_found:
        return rows
    if here or (columns and not all_found):
        if len(recording.channels) == len(units) and (contents.chosen or not (here and columns)):
            return rows if all_found else list(range(len(units)))
        if not (all_found and (columns is None or contents.chosen)):
            raise InputError(
                _cannot_tell(recording, here or len(recording.channels), columns or len(units), len(units))
            )
    elif columns and len(contents.numbers) not in (0, columns) and not contents.chosen:
        raise InputError(_cannot_tell(recording, len(contents.numbers), columns, len(units)))
    missing = [name for name, row in zip(units, rows, strict=True) if row == MISSING_ROW]
    if 2 * len(missing) > len(units):
        raise InputError(
            f"{recording.name} lacks {len(missing)} of the model's {len(units)} units: {some(missing)}. "
            f"It has {some(recording.channels)}. Train a model on it."
        )
    if missing:
        _warn(
            f"{recording.name} lacks {len(missing)} of the model's units, which are taken as silent: {some(missing)}."
        )
    if not (here or columns or contents.chosen) and (new := _new_units(recording, units, rows)):
        _warn(f"{recording.name} has {len(new)} unit(s) that the model lacks, which are left out: {some(new)}.")
    return rows


def _new_units(recording: Recording, units: Sequence[str], rows: Sequence[int]) -> list[str]:
    taken = set(rows)
    unused = [name for row, name in enumerate(recording.channels) if row not in taken]
    unused += [name for name, reason in (contents_of(recording).left_out or {}).items() if reason == NOT_PICKED]
    return [name for name in unused if channel_key(name) not in map(channel_key, units)]


def _cannot_tell(recording: Recording, found: int, trained: int, units: int) -> str:
    return (
        f"{recording.name} has {found} units and the model was trained on a file of {trained}. Without names in both, "
        f"nothing tells which is which. Pick the model's {units} in its order with --channels, or train anew with "
        "names beside the counts, as in a variable unit_names."
    )


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)
