"""How much of a chip a decoder takes, and how many like it fit beside it."""

import math
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

from compile.network import FixedNetwork
from compile.placement import Placement, place_networks
from compile.placement.limits import Board
from reference.timing import Timing

# More chips help with these rules, and with no other.
_PER_CHIP = ("cores", "neurons", "synapses")


@dataclass(frozen=True)
class Capacity:
    """This says how much of a chip one decoder takes, and how many fit on one."""

    cores: int
    cores_per_chip: int
    chips: int
    decoders_per_chip: int
    limited_by: list[str]  # the rules that one more decoder would break

    @property
    def broken_rules(self) -> list[str]:
        """Return the rules that a single decoder breaks on any number of chips."""
        return [] if self.decoders_per_chip else [rule for rule in self.limited_by if rule not in _PER_CHIP]


def chips_needed(placement: Placement) -> int:
    """Return how many chips a decoder needs, given its placement on a single chip, which it may overfill."""
    return max(math.ceil(check.value / check.limit) for check in placement.checks if check.rule in _PER_CHIP)


def find_capacity(networks: Mapping[str, FixedNetwork], timing: Timing, chip: Board) -> Capacity:
    """Find how many copies of a decoder fit on a chip, and which rules limit them.

    Copies are placed side by side, each with its own gateways, and put to every rule.
    """

    @cache
    def placed(copies: int) -> Placement:
        named = {f"{copy}.{prefix}": network for copy in range(copies) for prefix, network in networks.items()}
        return place_networks(named, timing, chip)

    cores = len(placed(1).cores)
    fitting = bisect_left(range(1, chip.cores // cores + 1), True, key=lambda copies: not placed(copies).fits)
    broken = [check.rule for check in placed(fitting + 1).checks if not check.passed]
    return Capacity(cores, chip.cores, chips_needed(placed(1)), fitting, broken)
