"""Getting a value onto the chip, across a connection, and back."""

import numpy as np
from scipy.sparse import csr_matrix

from compile.circuits import GRADED, LIF, Connection, Population, diagonal
from corticube.checking.board.assumption import (
    FORGETFUL,
    IN,
    NARROW_MAX,
    OUT,
    RELAY,
    ChipOutputs,
    Observation,
    Trial,
    compare,
    expect,
    experiment,
    later,
    layer,
    padded,
    relayed_layer,
)
from reference.arrays import Ints

_ONE = np.ones((1, 1), int)
# Long enough for a late value to arrive, and so be told from a lost one.
_WAIT_STEPS = 8
_FAN_OUT = 16


def relay() -> Trial:
    """Try whether values come back unchanged, in whichever step, since timing has its own rows."""
    values = np.array([[1, 2], [NARROW_MAX, 1], [0, 300], [77, 0], [5, 12345]])

    def judge(outputs: ChipOutputs) -> Observation:
        heard = outputs[OUT]
        return compare(heard, later(padded(values, _WAIT_STEPS), _arrival(heard) or 0))

    return Trial(layer(padded(values, _WAIT_STEPS), Connection(IN, np.eye(2, dtype=int), OUT)), judge)


def connection_timing() -> Trial:
    """Try whether a connection takes one step.

    Both populations are heard through an adapter, so the adapters' delay cancels.
    """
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

    return Trial(layer(padded([[9]], _WAIT_STEPS), Connection(IN, _ONE, OUT)), judge)


def adapter_signs() -> Trial:
    """Try whether negative payloads go in and come out.

    The first neuron's sum is never negative, so it shows the way in alone.
    """
    feed = padded([[-1, 2], [-300, 1000], [-NARROW_MAX, NARROW_MAX], [5, 5]])
    weights = np.array([[1, 1], [1, 0]])
    expected = later(feed @ weights.T)

    def judge(outputs: ChipOutputs) -> Observation:
        for neuron, way in enumerate(("going in", "coming out")):
            observation = compare(outputs[OUT][:, neuron], expected[:, neuron])
            if not observation.held:
                return Observation(False, f"{way}, {observation.seen}")
        return compare(outputs[OUT], expected)

    return Trial(layer(feed, Connection(IN, weights, OUT)), judge)


def adapter_spikes() -> Trial:
    """Try whether spikes without a payload come out in their step.

    Whenever the neurons fire, the adapter must show what a connection on the chip received.
    """
    feed = padded(100 * np.random.default_rng(0).integers(0, 2, (8, 3)), 3)
    identity = np.eye(3, dtype=int)
    populations = {
        "neurons": Population(LIF, 3, parameters=FORGETFUL | {"vth": 50}),
        OUT: Population(GRADED, 3),
    }
    connections = {"drive": Connection(IN, identity, "neurons"), "count": Connection("neurons", identity, OUT)}

    def judge(outputs: ChipOutputs) -> Observation:
        if not outputs[OUT].any():
            return Observation(False, "no neuron fired")
        return compare(later(outputs["neurons"]), outputs[OUT])

    return Trial(experiment(feed, populations, connections, ("neurons", OUT)), judge)


def fan_out() -> Trial:
    """Try whether one population can feed 16 connections.

    Each connection reaches a neuron of its own, and all of them the last, where they add up.
    """
    feed = padded([[1], [20], [300]])
    columns = np.vstack([np.eye(_FAN_OUT, dtype=int), np.ones(_FAN_OUT, int)]).T
    connections = [Connection(RELAY, column[:, None], OUT) for column in columns]
    return expect(relayed_layer(feed, connections), later(feed * columns.sum(axis=0), 2))


def payload_signs() -> Trial:
    feed = padded([[-1], [NARROW_MAX], [-300], [-NARROW_MAX], [1]])
    connections = [Connection(RELAY, np.array([[1], [0]]), OUT), Connection(RELAY, csr_matrix([[0], [1]]), OUT)]
    return expect(relayed_layer(feed, connections), later(np.tile(feed, 2), 2))


def initial_input() -> Trial:
    feed = padded([[4]])
    waiting = np.array([-29, 0, 7, NARROW_MAX, -NARROW_MAX])
    weights = np.ones((2 * len(waiting), 1), int)
    connections = [
        Connection(RELAY, form(weights), OUT, in_flight=np.kron(side, waiting))
        for form, side in ((np.array, [1, 0]), (csr_matrix, [0, 1]))
    ]
    expected = later(2 * feed @ weights.T, 2)
    expected[0] = np.tile(waiting, 2)
    return expect(relayed_layer(feed, connections), expected)


def _arrival(heard: Ints) -> int | None:
    steps = np.flatnonzero(heard.any(axis=1))
    return int(steps[0]) if len(steps) else None
