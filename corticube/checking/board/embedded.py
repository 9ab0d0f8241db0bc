"""Our C on an embedded core: its ports, its arithmetic, its memory and its speed, and the exchange with the host."""

from dataclasses import replace

import numpy as np

from compile.circuits import GRADED, LIF, PORT, Circuit, Connection, Population
from compile.gateways import CURRENTS, Feed, Gateway, Layout, Tap
from compile.kernels.readout import IntegerReadout
from compile.placement.limits import SINGLE_CHIP
from compile.readout import FEATURE_BITS, OUTPUT_SCALE, FixedReadout, encode_credit, encode_target, quantise_readout
from compile.reservoir import quantise_reservoir
from compile.words import INT32_MAX, STATE_MAX, rounded
from corticube.checking.board.assumption import (
    FORGETFUL,
    IN,
    NARROW_MAX,
    OUT,
    ChipOutputs,
    Observation,
    Trial,
    compare,
    later,
    padded,
)
from lava_processes.c_programs import gateway_program, program, readout_program
from lava_processes.messages import CONTINUOUS, EXCHANGE_NS, REPEATED, CProgram, Experiment
from profiling.embedded import update_products
from reference.arrays import Ints
from reference.engine import Update
from reference.network import build_readout, build_reservoir
from reference.settings import PRESETS, make_settings

_NO_NEURONS = Circuit({}, {})
_REQUEST, _ANSWER = "request_in", "answer_out"
# Of the default decoder on 64 channels, whose input changes in every step.
_CHANNELS = 64
_BLOCK_STEPS = 59
_SPIKE_MODEL_BLOCK_S = PRESETS["spikes"]["block_ms"] / 1000
_STRETCH = 5
_CODE_AND_STACK_BYTES = 2 * 1024
_LEAST_BYTES = 8 * 1024

_PORTS = """
void run_spk(runState *run) {
    static int32_t wide[WIDE], narrow[2], total[2] = {-7, 100000};
    RECEIVE(request_in, wide);
    RECEIVE(second_in, narrow);
    for (int i = 0; i < 2; i++) total[i] += narrow[i];
    SEND(answer_out, wide);
    SEND(second_out, total);
}"""
_DIVISION = """
void run_spk(runState *run) {
    static int32_t given[3];
    static uint32_t found[6];
    RECEIVE(request_in, given);
    int64_t product = (int64_t)given[0] * given[1], divisor = given[2];
    int64_t results[] = {product, product / divisor, product % divisor};
    for (int i = 0; i < 6; i++) found[i] = (uint32_t)((uint64_t)results[i / 2] >> i % 2 * 32);
    SEND(answer_out, found);
}"""
_TOTAL = """
void run_spk(runState *run) {
    static int32_t given, total, heard;
    RECEIVE(request_in, &given);
    total += given;
    SEND(feed_out, &total);
    RECEIVE(lines_in, &heard);
    SEND(answer_out, &heard);
}"""
_MEMORY = """
void run_spk(runState *run) {
    static volatile int32_t memory[WORDS];
    int32_t start, intact = 0;
    RECEIVE(request_in, &start);
    for (int32_t i = 0; i < WORDS; i++) {
        intact += memory[i] == start - 1 + i;
        memory[i] = start + i;
    }
    SEND(answer_out, &intact);
}"""


def _on_its_own(text: str, from_host: dict[str, Ints], to_host: dict[str, int]) -> Experiment:
    steps = len(next(iter(from_host.values())))
    return Experiment(_NO_NEURONS, steps, {}, (), program=CProgram(text, from_host, to_host))


def ports() -> Trial:
    """Try whether our C keeps its state, and trades a wide and a narrow message with the host."""
    rng = np.random.default_rng(0)
    width = _CHANNELS * _BLOCK_STEPS
    wide = rng.integers(-INT32_MAX, INT32_MAX, (3, width))
    narrow = rng.integers(-999, 999, (3, 2))
    text = program(f"#define WIDE {width}", _PORTS)
    expected = np.hstack([wide, narrow.cumsum(axis=0) + np.array([-7, 100_000])])
    return Trial(
        _on_its_own(text, {_REQUEST: wide, "second_in": narrow}, {_ANSWER: width, "second_out": 2}),
        lambda outputs: compare(np.hstack([outputs[_ANSWER], outputs["second_out"]]), expected, "words"),
    )


def _through_gateway(feed: Ints, neurons: Population, feeding: bool, hearing: bool, period: int = 1) -> Trial:
    """Build a trial in which one connection passes `feed` on.

    The cube's gateway stands at one end or both, and an adapter at any other.
    """
    steps, width = feed.shape
    port = "spikes_in" if neurons.kind == LIF else "lines_in"
    words = period * width
    gateway = Gateway(
        period,
        Layout({CURRENTS: words} if feeding else {}),
        Layout({OUT: words} if hearing else {}),
        taps={port: Tap(OUT, width, {OUT: 0})} if hearing else {},
        feed=Feed(IN, width, 0, period) if feeding else None,
    )
    ours = CProgram(gateway_program(gateway), {}, {}, period=period)
    if feeding:
        ours = replace(ours, from_host={_REQUEST: feed.reshape(-1, words)}, to_neurons={"feed_out": IN})
    if hearing:
        ours = replace(ours, to_host={_ANSWER: words}, from_neurons={port: OUT})
    populations = {IN: Population(PORT, width, int(np.abs(feed).max())), OUT: neurons}
    circuit = Circuit(populations, {"synapses": Connection(IN, np.eye(width, dtype=int), OUT)})
    graph = Experiment(circuit, steps, {} if feeding else {IN: feed}, () if hearing else (OUT,), program=ours)
    expected = later(np.sign(feed) if neurons.kind == LIF else feed)
    return Trial(graph, lambda outputs: compare(outputs[_ANSWER if hearing else OUT].reshape(feed.shape), expected))


def graded_input() -> Trial:
    feed = padded([[1, -1, 0], [300, -NARROW_MAX, NARROW_MAX], [0, 0, 7], [STATE_MAX, -STATE_MAX, 70_000]])
    return _through_gateway(feed, Population(GRADED, 3), feeding=False, hearing=True)


def spike_input() -> Trial:
    feed = padded(100 * np.random.default_rng(0).integers(0, 2, (8, 3)))
    return _through_gateway(feed, Population(LIF, 3, parameters=FORGETFUL | {"vth": 50}), feeding=False, hearing=True)


def graded_output() -> Trial:
    feed = padded([[1, -1, 0], [300, -NARROW_MAX, NARROW_MAX], [0, 0, 7]])
    return _through_gateway(feed, Population(GRADED, 3), feeding=True, hearing=False)


def exchange() -> Trial:
    """Try whether a gateway runs a whole block on one message each way, and time it."""
    feed = np.random.default_rng(0).integers(-999, 999, (8 * _BLOCK_STEPS, _CHANNELS))
    trial = _through_gateway(feed, Population(GRADED, _CHANNELS), feeding=True, hearing=True, period=_BLOCK_STEPS)

    def judge(outputs: ChipOutputs) -> Observation:
        found = trial.judge(outputs)
        block_ms = np.median(outputs[EXCHANGE_NS]) / 1e6
        return replace(found, seen=f"{found.seen}; {block_ms:.3g} ms for a block of {_BLOCK_STEPS} steps")

    return Trial(trial.experiment, judge)


def _running_total(running: str) -> Trial:
    """Pass a total that the C keeps through a neuron, so that both kinds of core hold state from step to step."""
    given = np.arange(1, 9)[:, None]
    totals = given.cumsum(axis=0)
    populations = {IN: Population(PORT, 1, int(totals.max())), OUT: Population(GRADED, 1)}
    circuit = Circuit(populations, {"synapses": Connection(IN, np.eye(1, dtype=int), OUT)})
    ours = CProgram(program(_TOTAL), {_REQUEST: given}, {_ANSWER: 1}, {"lines_in": OUT}, {"feed_out": IN})
    graph = Experiment(circuit, len(given), {}, (), program=ours, running=running)
    return Trial(graph, lambda outputs: compare(outputs[_ANSWER], later(totals)))


def repeated_runs() -> Trial:
    """Make every step a run of its own. The first waits for the board, so it is not timed."""
    trial = _running_total(REPEATED)

    def judge(outputs: ChipOutputs) -> Observation:
        found = trial.judge(outputs)
        run_ms = np.median(outputs[EXCHANGE_NS][1:]) / 1e6
        return replace(found, seen=f"{found.seen}; {run_ms:.3g} ms for a further run of one step")

    return Trial(trial.experiment, judge)


def continuous_run() -> Trial:
    return _running_total(CONTINUOUS)


def division() -> Trial:
    """Try whether C multiplies and divides in 64 bits."""
    rng = np.random.default_rng(0)
    given = rng.integers(-INT32_MAX, INT32_MAX, (12, 3)) >> rng.choice([0, 0, 12, 24], (12, 3))
    given[:, 2] = np.abs(given[:, 2]) + 1
    product = given[:, 0] * given[:, 1]
    remainder = np.fmod(product, given[:, 2])  # C cuts toward zero
    expected = np.column_stack([product, (product - remainder) // given[:, 2], remainder])
    return Trial(
        _on_its_own(program(_DIVISION), {_REQUEST: given}, {_ANSWER: 6}),
        lambda outputs: compare(outputs[_ANSWER].astype("<i4").view("<i8"), expected, "results"),
    )


def memory(size: int = SINGLE_CHIP.bytes_per_embedded_core) -> Trial:
    """Try whether an embedded core holds a program of `size` bytes.

    Each step finds the words that the one before wrote. A size that fails is halved.
    """
    words = (size - _CODE_AND_STACK_BYTES) // 4
    graph = _on_its_own(program(f"#define WORDS {words}", _MEMORY), {_REQUEST: np.array([[5], [6], [7]])}, {_ANSWER: 1})

    def judge(outputs: ChipOutputs) -> Observation:
        if np.any(outputs[_ANSWER][1:] != words):
            return Observation(False, f"a program of {size:,} bytes lost words")
        return Observation(size == SINGLE_CHIP.bytes_per_embedded_core, f"holds a program of {size:,} bytes", size)

    return Trial(graph, judge, (lambda: memory(size // 2)) if size > _LEAST_BYTES else None)


def _spike_readout() -> FixedReadout:
    """Build a readout as large as that of `--preset spikes`."""
    size = 64
    gain = 0.25
    settings = make_settings({"reservoir.size": 64})
    reservoir = build_reservoir(settings.reservoir, size, gain, np.random.default_rng(0))
    readout = build_readout(settings, 2 * size + 1, outputs=2, input_gain=gain)
    return quantise_readout("", readout, quantise_reservoir("", reservoir, _BLOCK_STEPS)[0], _BLOCK_STEPS)[0]


def rls(blocks: int = 3 * _STRETCH + 2, reinforces: bool = True) -> Trial:
    """Try `RLSReadout`'s C model against fixed, with all its ports at the host.

    It learns in every other stretch of blocks.
    """
    readout = _spike_readout()
    rng = np.random.default_rng(0)
    kernel = IntegerReadout(readout)
    unity = 2 ** (FEATURE_BITS - readout.state_shift)
    sent: dict[str, Ints] = {
        "state_in": rng.integers(-unity, unity, (blocks, readout.state_size)),
        "inputs_in": rng.integers(-9, 10, (blocks, readout.inputs)),
        "target_in": np.zeros((blocks, readout.outputs + 2), np.int64),
        "credit_in": np.zeros((blocks, readout.outputs + 2), np.int64),
    }
    expected = np.empty((blocks, readout.outputs), np.int64)
    for block in range(blocks):
        expected[block] = rounded(
            kernel.predict(sent["state_in"][block] / unity, sent["inputs_in"][block]) / OUTPUT_SCALE
        )
        if block // _STRETCH % 2:
            target, credit = rng.uniform(-1, 1, (2, readout.outputs))
            update = Update(target, credit=credit if reinforces else None, penalty=1e-3)
            kernel.learn(update)
            sent["target_in"][block] = encode_target(update)
            sent["credit_in"][block] = encode_credit(update) if reinforces else 0
    graph = _on_its_own(readout_program(readout, period=1, phase=0), sent, {"outputs_out": readout.outputs})
    return Trial(graph, lambda outputs: compare(outputs["outputs_out"], expected, "outputs"))


def update_time() -> Trial:
    """Time an RLS update on an embedded core, against the block of the spike model.

    An update may delay its own exchange or the next, so the first of each stretch is left out.
    """
    trial = rls(blocks=12 * _STRETCH, reinforces=False)

    def judge(outputs: ChipOutputs) -> Observation:
        if not (found := trial.judge(outputs)).held:
            return found
        prompt, delayed = outputs[EXCHANGE_NS].reshape(-1, 2, _STRETCH)[..., 1:].swapaxes(0, 1)
        quartiles_s = np.percentile(delayed - prompt, [25, 50, 75]).clip(0) / 1e9
        seen = f"{1000 * quartiles_s[1]:.2g} ms for {_spike_readout().features} features"
        low, _, high = (quartiles_s / update_products(_spike_readout())).tolist()
        costs = {"embedded_product_s": (low, high)} if low else {}  # or the link's jitter hides it
        return Observation(bool(quartiles_s[1] < _SPIKE_MODEL_BLOCK_S), seen, costs=costs)

    return Trial(trial.experiment, judge)
