"""Limits that lie well above real use. They are checked before anything large is allocated."""

import math
import os

from reference.errors import InputError
from reference.settings import Settings

MAX_CHANNELS = 4096
MAX_CUBE_NEURONS = 16_384
MAX_STATES = 256
MAX_BLOCK_VALUES = 1 << 24


def require_at_most(count: int, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise InputError(f"There are {count:,} {what}, and the limit is {limit:,}. {remedy}")


def machine_memory_bytes() -> float:
    """Return the size of the machine's memory, or infinity where the system does not tell it, as on Windows."""
    if not hasattr(os, "sysconf"):
        return math.inf
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def require_memory(settings: Settings, inputs: int, reservoirs: int, readouts: int, members: int) -> None:
    """Refuse a network that this machine's memory could not train.

    A reservoir needs its weights. A readout needs its factor, and while it trains two more of twice that size.
    """
    size, features = settings.reservoir.size, settings.reservoir.size + inputs + 1
    needed = members * (4 * size**2 * reservoirs + 4 * features**2 * readouts) + 16 * features**2 * readouts
    if needed > (available := machine_memory_bytes()):
        fitting = int(0.95 * size * (available / needed) ** 0.5) // 100 * 100
        raise InputError(
            f"reservoir.size = {size} needs about {needed / 1e9:.1f} GB to train, and this machine has "
            f"{available / 1e9:.1f} GB. Lower it to {fitting}."
        )
