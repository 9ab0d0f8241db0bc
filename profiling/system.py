"""Chip, link and host together, against the host alone. All is per block, in seconds, watts and joules."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from profiling.chip_model import Range

CHIP, CPU, MICROCONTROLLER = "chip", "cpu", "microcontroller"
MET, MISSED, OPEN = "met", "missed", "open"
_SIDES = {CPU: "the CPU alone", CHIP: "the chip", None: "neither side clearly"}
_PARTS = {
    "host": "the work left on the host",
    "link": "the link",
    "embedded": "the embedded cores",
    "chip": "the chip's own steps",
    "chip_dynamic": "the chip's activity",
    "chip_static": "the chip's static power",
}


@dataclass(frozen=True)
class HostWork:
    """This holds the time that some work takes the host in a block."""

    wall_s: float
    cpu_s: float  # of all threads
    jitter_s: float = 0  # from that median to the 99th percentile


@dataclass(frozen=True)
class System:
    """This holds the times, powers and energies from which the chip is compared with the host alone."""

    block_s: float
    alone: HostWork  # the whole decoder
    beside_chip: HostWork  # what stays on the host
    learning: HostWork | None  # of the readouts, in the CPU alone; None if they are frozen
    idle_w: Range  # of one core of the host
    busy_w: Range  # on top of that
    link_s: Range
    embedded_s: Range  # the gateways, while they only decide
    chip_s: Range  # the neuron cores
    dynamic_j: Range
    static_j: Range  # of whole chips
    static_share_j: Range  # of the cores used
    waiting_s: float  # for how long the link may keep a core of the host busy
    embedded_learning_s: Range | None = None  # in place of the host's, if the readouts learn on the chip


@dataclass(frozen=True)
class Comparison:
    """A comparison holds the parts of one cost, with the chip and on the host alone."""

    with_chip: dict[str, Range]
    host_alone: dict[str, Range]
    # Both sides have the same host, so this is narrower than the difference of the two totals.
    chip_adds: Range

    @property
    def winner(self) -> str | None:
        """Return the side that costs less, or None if the ranges leave it open."""
        low, high = self.chip_adds
        return CPU if low > 0 else CHIP if high < 0 else None

    @property
    def largest(self) -> list[str]:
        """Return the part with the chip that has the highest low end, then any other that has the highest high end."""
        parts = {name: ends for name, ends in self.with_chip.items() if name != "host_idle"}  # no cost of decoding
        return list(dict.fromkeys(max(parts, key=lambda name: parts[name][end]) for end in (0, 1)))


def total(parts: Iterable[Range]) -> Range:
    """Return the sum of several ranges."""
    lows, highs = zip(*parts, strict=True)
    return sum(lows), sum(highs)


def scaled(ends: Range, factor: float) -> Range:
    """Return a range times a factor, with its low end first even if the factor is negative."""
    return min(factor * ends[0], factor * ends[1]), max(factor * ends[0], factor * ends[1])


def compare_time(system: System) -> Comparison:
    """Compare the times from a block's last sample to its decision.

    Host, link, embedded cores and neuron cores take turns.
    """
    alone_s, beside_s = system.alone.wall_s, system.beside_chip.wall_s
    parts = {"host": (beside_s, beside_s), "link": system.link_s, "embedded": system.embedded_s, "chip": system.chip_s}
    return Comparison(parts, {"host": (alone_s, alone_s)}, total([*parts.values(), (-alone_s, -alone_s)]))


def block_work_s(system: System) -> Range:
    """Return all the time that a block takes with the chip, learning included.

    The high end includes the host's slow blocks.
    """
    parts = [*compare_time(system).with_chip.values(), (0, system.beside_chip.jitter_s)]
    if system.embedded_learning_s:
        parts.append(system.embedded_learning_s)
    elif learning := system.learning:
        parts.append((learning.wall_s, learning.wall_s + learning.jitter_s))
    return total(parts)


def deadline(work: Range, block: float) -> str:
    """Return `MET`, `MISSED` or `OPEN` for a range of work and a block's length, both in one unit.

    Work that outlasts its block piles up, however early the decision falls.
    """
    return MET if work[1] <= block else MISSED if work[0] > block else OPEN


def compare_energy(system: System) -> Comparison:
    """Compare the energies of a block, where chip and host have no other work.

    Each side pays for all that it keeps switched on, for the whole block: a core of the host, and whole chips.
    """
    idle = {"host_idle": scaled(system.idle_w, system.block_s)}
    return _energy(system, system.busy_w, system.static_j, idle)


def compare_shared_energy(system: System) -> Comparison:
    """Compare the energies of a block, where both machines have other work.

    Each side pays for the chip's cores that it takes, and for the host's time.
    """
    return _energy(system, total([system.idle_w, system.busy_w]), system.static_share_j, {})


def _energy(system: System, host_w: Range, static_j: Range, common: Mapping[str, Range]) -> Comparison:
    alone_s, beside_s = system.alone.cpu_s, system.beside_chip.cpu_s
    chip = {"chip_dynamic": system.dynamic_j, "chip_static": static_j}
    # The host may sleep while values cross, or be busy all that time.
    link = (0.0, system.waiting_s * host_w[1])
    least = scaled(host_w, beside_s - alone_s)[0]
    most = scaled(host_w, beside_s + system.waiting_s - alone_s)[1]
    return Comparison(
        {"host": scaled(host_w, beside_s), **common, "link": link, **chip},
        {"host": scaled(host_w, alone_s), **common},
        total([(least, most), *chip.values()]),
    )


def verdict(time: Comparison, energy: Comparison, shared: Comparison, broken_rules: Sequence[str] = ()) -> str:
    """Return a sentence that says which side wins on time and on energy, and where the most of each goes.

    `broken_rules` are those that no number of chips would satisfy.
    """
    then = "" if energy.winner == time.winner else f"{_SIDES[energy.winner]} wins "
    sentence = f"{_SIDES[time.winner]} wins on time{_margin(time, 'ms')} and {then}on energy{_margin(energy, 'mJ')}"
    if shared.winner != energy.winner:
        sentence += f", though {_SIDES[shared.winner]} wins on energy if chip and host are shared with other work"
    parts = _PARTS if any(time.with_chip["link"]) else _PARTS | {"chip": "the chip and its link"}  # as on a board
    in_time, in_energy = (
        " or perhaps ".join(parts[name] for name in comparison.largest) for comparison in (time, energy)
    )
    sentence += f"; with the chip, the most time goes to {in_time}, and the most energy to {in_energy}."
    if broken_rules:
        return f"Only the CPU can run this model, which breaks {', '.join(broken_rules)}; if it fitted, {sentence}"
    return sentence[0].upper() + sentence[1:]


def ranking(totals: Mapping[str, Range], chip_or_cpu: str | None) -> list[list[str]]:
    """Rank the sides from best to worst, by how many others are clearly better.

    Those that the ranges do not part share a place.

    Chip and CPU have one host, so `chip_or_cpu`, the winner of their `Comparison`, knows more than their totals.
    """

    def beats(one: str, other: str) -> bool:
        return chip_or_cpu == one if {one, other} == {CHIP, CPU} else totals[one][1] < totals[other][0]

    beaten = {name: sum(beats(other, name) for other in totals) for name in totals}
    return [[name for name in totals if beaten[name] == place] for place in sorted(set(beaten.values()))]


def _margin(comparison: Comparison, unit: str) -> str:
    if comparison.winner is None:
        return ""
    ends = sorted(float(f"{1000 * abs(end):.2g}") for end in comparison.chip_adds)
    return f" (by {' to '.join(dict.fromkeys(f'{end:g}' for end in ends))} {unit} a block)"
