"""A board's power, without that of its idle chips."""

import os
import warnings

from compile.placement.limits import BOARDS
from lava_processes.runtime.extension import slurm_target
from profiling.coefficients import COEFFICIENTS
from reference.errors import InputError, InputWarning

CHIPS_VARIABLE = "CORTICUBE_CHIPS"


def chips_on_board(host: str, stated: int | None = None) -> int:
    """The probes do not say. As in Intel's notebooks, the name of a SLURM partition tells a Kapoho Point."""
    if text := os.environ.get(CHIPS_VARIABLE):
        if not text.isdecimal() or int(text) < 1:
            raise InputError(f"{CHIPS_VARIABLE} is {text}. Set it to the number of chips on the board, such as 8.")
        return int(text)
    partition = (slurm_target(host) or (None,))[0] or ""
    return stated or (BOARDS["kapoho-point"].chips if partition.startswith("kp") else 1)


def static_w_per_chip(board_w: float, chips: int) -> float:
    published = COEFFICIENTS["static_w"]
    if not published.low / 2 < board_w / chips < 2 * published.high:
        warnings.warn(
            f"The board's static power is {board_w:.3g} W, and it is taken to have {chips} chip(s), where Intel's "
            f"runs show {published.low} to {published.high} W a chip. If that count is wrong, so is the static "
            f"energy: set {CHIPS_VARIABLE}.",
            InputWarning,
            stacklevel=2,
        )
    return board_w / chips
