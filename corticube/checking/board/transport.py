"""Getting a value onto the chip, across a connection, and back."""

import numpy as np

from compile.circuits import GRADED, LIF, Connection, Population, diagonal
from compile.schedule import RESERVOIR_LATENCY
from corticube.checking.board.assumption import (
    IN,
    NARROW_MAX,
    OUT,
    ChipOutputs,
    Observation,
    Trial,
    compare,
    expect,
    experiment,
    later,
    layer,
    padded,
)
from reference.arrays import Ints

_ONE = np.ones((1, 1), int)
# Long enough for a late value to arrive, and so be told from a lost one.
_WAIT_STEPS = 8


def relay() -> Trial:
    """In whichever step the values come back: timing has its own rows."""
    values = np.array([[1, 2], [NARROW_MAX, 1], [0, 300], [77, 0], [5, 12345]])

    def judge(outputs: ChipOutputs) -> Observation:
        heard = outputs[OUT]
        return compare(heard, later(padded(values, _WAIT_STEPS), _arrival(heard) or 0))

    return Trial(layer(padded(values, _WAIT_STEPS), [Connection(IN, np.eye(2, dtype=int), OUT)]), judge)


def connection_timing() -> Trial:
    """Both populations are heard through an adapter, so the adapters' delay cancels."""
    connections = {
        "enter": Connection(IN, _ONE, "first"),
        "dense": Connection("first", _ONE, OUT),
        "sparse": Connection("first", diagonal(2, (1, 1)), OUT),
        "hold": Connection(OUT, diagonal(1, (1, 1)), OUT),
    }
    populations = dict.fromkeys(("first", OUT), Population(GRADED, 1))
    graph = experiment(padded([[3], [0], [50]], _WAIT_STEPS), populations, connections, ("first", OUT))

    def judge(outputs: ChipOutputs) -> Observation:
        start, end = _arrival(outputs["first"]), _arrival(outputs[OUT])
        if start is None or end is None:
            return Observation(False, "nothing arrived")
        if end - start != 1:
            return Observation(False, f"a connection took {end - start} steps")
        return compare(outputs[OUT], later(3 * outputs["first"].cumsum(axis=0)), "running sums")

    return Trial(graph, judge)


def adapter_timing() -> Trial:
    def judge(outputs: ChipOutputs) -> Observation:
        step = _arrival(outputs[OUT])
        if step is None:
            return Observation(False, "nothing arrived")
        return Observation(step == 1, f"in, across one connection and out in {step} step{'s' * (step != 1)}")

    return Trial(layer(padded([[9]], _WAIT_STEPS), [Connection(IN, _ONE, OUT)]), judge)


def adapter_signs() -> Trial:
    """The first neuron's sum is never negative, so it shows the way in alone."""
    feed = padded([[-1, 2], [-300, 1000], [-NARROW_MAX, NARROW_MAX], [5, 5]])
    weights = np.array([[1, 1], [1, 0]])
    expected = later(feed @ weights.T)

    def judge(outputs: ChipOutputs) -> Observation:
        for neuron, way in enumerate(("going in", "coming out")):
            observation = compare(outputs[OUT][:, neuron], expected[:, neuron])
            if not observation.held:
                return Observation(False, f"{way}, {observation.seen}")
        return compare(outputs[OUT], expected)

    return Trial(layer(feed, [Connection(IN, weights, OUT)]), judge)


def adapter_spikes() -> Trial:
    """Whenever the neurons fire, the adapter must show what a connection on the chip received."""
    feed = padded(100 * np.random.default_rng(0).integers(0, 2, (8, 3)), 3)
    identity = np.eye(3, dtype=int)
    populations = {
        "neurons": Population(LIF, 3, parameters={"du": 4095, "dv": 4095, "vth": 50}),
        OUT: Population(GRADED, 3),
    }
    connections = {"drive": Connection(IN, identity, "neurons"), "count": Connection("neurons", identity, OUT)}

    def judge(outputs: ChipOutputs) -> Observation:
        if not outputs[OUT].any():
            return Observation(False, "no neuron fired")
        return compare(later(outputs["neurons"]), outputs[OUT])

    return Trial(experiment(feed, populations, connections, ("neurons", OUT)), judge)


def delays() -> Trial:
    feed, weights = padded([[1, 0], [20, 7], [0, 300]], RESERVOIR_LATENCY + 3), np.array([[2, 4], [6, 0]])
    graph = layer(feed, [Connection(IN, weights, OUT, exponent=2, delay=RESERVOIR_LATENCY)])
    return expect(graph, later(4 * feed @ weights.T, 1 + RESERVOIR_LATENCY))


def initial_input() -> Trial:
    feed, waiting = padded([[4, 5, 6]]), np.array([-29, 0, 7])
    expected = later(feed)
    expected[0] = waiting
    return expect(layer(feed, [Connection(IN, diagonal(1, (3, 3)), OUT, in_flight=waiting)]), expected)


def _arrival(heard: Ints) -> int | None:
    steps = np.flatnonzero(heard.any(axis=1))
    return int(steps[0]) if len(steps) else None
