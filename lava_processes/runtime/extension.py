"""Whether a board can be reached at all, and which. Lava is never imported here."""

import os

from lava_processes.runtime.environment import PYTHON_VARIABLE, find_lava
from reference.errors import BackendError

HOST_VARIABLE = "CORTICUBE_HOST"
GENERATION_VARIABLE = "LOIHI_GEN"


def require_extension() -> None:
    python = find_lava()
    if not python.has_extension:
        raise BackendError(
            "The loihi2 backend needs a board and Intel's Lava extension for Loihi (lava-loihi), which is not "
            f"installed in {python.executable}. Intel gives it to members of its research community, INRC. If another "
            f"Python has it, set {PYTHON_VARIABLE} to that one. The lava backend runs the same graph on the CPU."
        )


def board_host() -> str:
    return os.environ.get(HOST_VARIABLE) or "slurm"


def slurm_target(host: str) -> tuple[str | None, str | None] | None:
    """The partition and the board, or None for an address. What `host` leaves out comes from the user's variables."""
    kind, partition, board = (*host.split(":", 2), "", "")[:3]
    if kind != "slurm":
        return None
    return partition or os.environ.get("PARTITION") or None, board or os.environ.get("BOARD") or None
