"""What a row of `check-board` is made of, and the parts that its graphs share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from compile.circuits import GRADED, LIF, PORT, Circuit, Connection, Population
from compile.words import DECAY_BITS
from lava_processes.messages import Experiment
from reference.arrays import Ints

ChipOutputs = dict[str, Ints]
IN, RELAY, OUT = "fed", "relay", "heard"
# Only the rows on widths send more than 16 bits, so that a narrow word fails no other row.
NARROW_BITS = 16
NARROW_MAX = 2 ** (NARROW_BITS - 1) - 1
FULL_DECAY = (1 << DECAY_BITS) - 1
FORGETFUL = {"du": FULL_DECAY, "dv": FULL_DECAY}


@dataclass(frozen=True)
class Observation:
    """Holds what one trial showed, and whether the assumption held."""

    held: bool
    seen: str
    limit: int | None = None  # the width or size that a row found, if it measures one
    costs: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # the coefficients that it timed


@dataclass(frozen=True)
class Trial:
    """Pairs a graph to run with the function that judges its outputs."""

    experiment: Experiment
    judge: Callable[[ChipOutputs], Observation]
    smaller: "Callable[[], Trial] | None" = None  # to try if this one crashes or finds no limit


@dataclass(frozen=True)
class Assumption:
    """Describes one thing that we assume of the chip, and how to try it."""

    name: str
    claim: str
    needed_by: str
    trial: Callable[[], Trial]
    rests_on: tuple[str, ...] = ()  # earlier rows that its graph relies on
    limit: str | None = None  # the field of a board file that it measures


def experiment(
    feed: Ints,
    populations: dict[str, Population],
    connections: dict[str, Connection],
    listens: tuple[str, ...] = (OUT,),
    reads: tuple[str, ...] = (),
) -> Experiment:
    """Build an experiment that sends one row of `feed` to the port `IN` in each step."""
    port = Population(PORT, feed.shape[1], int(np.abs(feed).max()))
    return Experiment(Circuit({IN: port} | populations, connections), len(feed), {IN: feed}, listens, reads)


def layer(feed: Ints, connection: Connection, kind: str = GRADED) -> Experiment:
    """Build an experiment with one population `OUT`, and one connection to it from `IN`."""
    return experiment(feed, {OUT: Population(kind, connection.weights.shape[0])}, {"synapses": connection})


def relayed(
    feed: Ints,
    populations: dict[str, Population],
    connections: dict[str, Connection],
    listens: tuple[str, ...] = (OUT,),
    reads: tuple[str, ...] = (),
    spiking: bool = False,
) -> Experiment:
    """Build an experiment in which `RELAY` sends the feed on, a step later, since an adapter is never forked.

    If `spiking`, each 1 is sent as a plain spike.
    """
    size = feed.shape[1]
    relay = Population(LIF, size, parameters=FORGETFUL | {"vth": 50}) if spiking else Population(GRADED, size)
    enter = Connection(IN, np.eye(size, dtype=int), RELAY)
    rows = 100 * feed if spiking else feed
    return experiment(rows, {RELAY: relay} | populations, {"enter": enter} | connections, listens, reads)


def relayed_layer(feed: Ints, connections: list[Connection], kind: str = GRADED, spiking: bool = False) -> Experiment:
    """Build an experiment with one population `OUT`, and `connections` to it from `RELAY`."""
    named = {f"synapses_{order}": connection for order, connection in enumerate(connections)}
    return relayed(feed, {OUT: Population(kind, connections[0].weights.shape[0])}, named, spiking=spiking)


def padded(rows: Ints | list[list[int]], steps: int = 2) -> Ints:
    """Add silent steps at the end, in which the last rows come back."""
    return np.pad(np.array(rows, np.int64), ((0, steps), (0, 0)))


def later(rows: Ints, steps: int = 1) -> Ints:
    """Delay the rows by `steps`, and keep their number."""
    return np.pad(rows, ((steps, 0), (0, 0)))[: len(rows)]


def compare(seen: Ints, expected: Ints, what: str = "values") -> Observation:
    """Observe whether `seen` equals `expected`, and name the first value that does not."""
    wrong = np.flatnonzero(seen != expected)
    if not len(wrong):
        return Observation(True, f"all {expected.size} {what} exact")
    first = f"{seen.flat[wrong[0]]:,} for {expected.flat[wrong[0]]:,}"
    return Observation(False, f"{len(wrong)} of {expected.size} {what} wrong, the first {first}")


def expect(graph: Experiment, expected: Ints) -> Trial:
    """Return a trial in which `OUT` must send exactly `expected`."""
    return Trial(graph, lambda outputs: compare(outputs[OUT], expected))
