"""Whether a board can be reached at all, and which. Lava is never imported here."""

import os

from lava_processes.messages import CONTINUOUS
from lava_processes.runtime.environment import PYTHON_VARIABLE, find_lava
from reference.errors import BackendError

HOST_VARIABLE = "CORTICUBE_HOST"
GENERATION_VARIABLE = "LOIHI_GEN"
RUN_VARIABLE = "CORTICUBE_RUN_BLOCKS"
# A default `verify` then takes one run, and what is left of a run at the end takes a board only seconds.
DEFAULT_RUN_BLOCKS = 256


def require_extension() -> None:
    """Raise `BackendError` unless Lava's Python has Intel's extension for Loihi."""
    python = find_lava()
    if not python.has_extension:
        raise BackendError(
            "The loihi2 backend needs a board and Intel's Lava extension for Loihi (lava-loihi), which is not "
            f"installed in {python.executable}. Intel gives it to members of its research community, INRC. If another "
            f"Python has it, set {PYTHON_VARIABLE} to that one. The lava backend runs the same graph on the CPU."
        )


def board_host() -> str:
    """Return the board's host as `HOST_VARIABLE` names it, or "slurm" by default."""
    return os.environ.get(HOST_VARIABLE) or "slurm"


def blocks_per_run() -> int | None:
    """Return how many blocks a board is told to run at a time, or None if it is to run continuously."""
    stated = os.environ.get(RUN_VARIABLE) or str(DEFAULT_RUN_BLOCKS)
    if stated == CONTINUOUS:
        return None
    if not stated.isdecimal() or not int(stated):
        raise BackendError(f"{RUN_VARIABLE} is {stated}. Set it to a number of blocks from 1 up, or to {CONTINUOUS}.")
    return int(stated)


def slurm_target(host: str) -> tuple[str | None, str | None] | None:
    """Return the SLURM partition and board that `host` names, or None if it is an address.

    What `host` leaves out comes from the user's variables PARTITION and BOARD.
    """
    kind, partition, board = (*host.split(":", 2), "", "")[:3]
    if kind != "slurm":
        return None
    return partition or os.environ.get("PARTITION") or None, board or os.environ.get("BOARD") or None
