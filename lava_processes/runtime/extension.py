"""Whether a board can be reached at all, and which. Nothing here has Lava's side effects on import."""

import os

from reference.errors import BackendError

HOST_VARIABLE = "CORTICUBE_HOST"
GENERATION_VARIABLE = "LOIHI_GEN"


def require_extension() -> None:
    from lava.utils import loihi

    if not loihi.is_installed():
        raise BackendError(
            "The loihi2 backend needs a board and Intel's Lava extension for Loihi (lava-loihi), which is not "
            "installed. Intel gives it to members of its research community, INRC. The lava backend runs the same "
            "graph on the CPU."
        )


def board_host() -> str:
    return os.environ.get(HOST_VARIABLE) or "slurm"


def board_generation() -> str:
    from lava.utils.loihi import ChipGeneration

    known = [each.value for each in ChipGeneration if each.value.startswith("N3")]  # N2 is Loihi 1
    generation = (os.environ.get(GENERATION_VARIABLE) or ChipGeneration.N3B3.value).upper()
    if generation not in known:
        raise BackendError(
            f"{generation} is not a generation of Loihi 2. Set --loihi-gen or {GENERATION_VARIABLE} to one of "
            f"{', '.join(known)}."
        )
    return generation


def slurm_target(host: str) -> tuple[str | None, str | None] | None:
    """The partition and the board, or None for an address. What `host` leaves out comes from the user's variables."""
    kind, partition, board = (*host.split(":", 2), "", "")[:3]
    if kind != "slurm":
        return None
    return partition or os.environ.get("PARTITION") or None, board or os.environ.get("BOARD") or None
