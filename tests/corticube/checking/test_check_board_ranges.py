"""The rows of `check-board` must reach the signs and widths that compiled circuits do, in every kind of process.

A circuit's ranges are its worst case. A row's are what passes when its graph is run here, in numpy.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from helpers import member, random_network

import corticube
from compile.circuits import GRADED, LIF, PORT, PRODUCT, RECTIFIED, Circuit, Connection, Population
from compile.circuits.network import chip_circuits
from compile.words import DECAY_BITS, LIF_SHIFT, STATE_MAX, TRACE_MAX
from corticube.checking.board import embedded, widths
from corticube.checking.board.assumption import NARROW_MAX
from corticube.checking.board.catalogue import ASSUMPTIONS

ON_NEURONS = [each for each in ASSUMPTIONS if each.trial.__module__ != embedded.__name__]
TRIALS = {assumption.name: assumption.trial() for assumption in ON_NEURONS}
# Nothing learns here, so the rows that read weights only show their ranges, and are not judged.
JUDGED = [name for name, trial in TRIALS.items() if not any("weights" in read for read in trial.experiment.reads)]
UNITY = 1 << DECAY_BITS
# With a larger input scale, placement refuses the sum that the tanh gathers.
EXTREMES = [
    {"cube.stdp_rate": 0.05, "cube.stdp_tau_ms": 200, "reservoir.input_scale": 2},
    {"cube.stdp_tau_ms": 1, "cube.tau_synapse_ms": 0.1, "cube.tau_membrane_ms": 0.5, "reservoir.density": 0.1},
    {"cube.stdp": "off", "cube.weight_max_pa": 1, "reservoir.spectral_radius": 0.01},
    {"cube.weight_max_pa": 400, "cube.neighbours": 1, "reservoir.density": 0.1, "reservoir.input_scale": 2},
]


class Ranges(dict):
    """Per process and quantity, the lowest and the highest value."""

    def note(self, key, values):
        low, high = self.get(key, (0, 0))
        self[key] = min(low, int(np.min(values))), max(high, int(np.max(values)))
        return values

    def ends(self):
        """Each as the least that counts as reaching it: the value itself, or for a word its highest bit."""
        for key, ends in self.items():
            for end in filter(None, ends):
                exact = key[1] in ("exponent", "bias_exp", "delay", "rule's shift")
                yield key, end if exact else int(np.sign(end)) << abs(end).bit_length() - 1

    def reaches(self, key, end):
        low, high = self.get(key, (0, 0))
        return low <= end <= high


def neuron_process(circuit, name):
    return "learning " * any(each.plasticity for each in circuit.into(name)) + circuit.populations[name].kind


def synapse_process(each):
    return (
        "LearningDense" if each.plasticity else "DelayDense" if each.delay else "Sparse" if each.is_sparse else "Dense"
    )


def set_up_neurons(circuit, name, tap):
    process = neuron_process(circuit, name)
    return {key: tap((process, key), np.array(value)) for key, value in circuit.populations[name].parameters.items()}


def set_up_synapses(circuit, each, tap):
    """The process by name, and the connection as `tap` leaves it, with plain weights."""
    weights = each.multiplier * (each.weights.toarray() if each.is_sparse else each.weights).astype(np.int64)
    process = synapse_process(each) + (" from spikes" if circuit.populations[each.source].kind == LIF else "")
    if plasticity := each.plasticity:
        for key in ("impulse", "mantissa", "shift", "trace_tau_steps"):
            tap((process, f"rule's {key}"), getattr(plasticity.rule, key))
        for key in ("ceilings", "pre_trace", "post_trace"):
            tap((process, f"rule's {key}"), getattr(plasticity, key))
    return process, replace(
        each,
        weights=tap((process, "mixed weights" if weights.min() < 0 < weights.max() else "weights"), weights),
        exponent=int(tap((process, "exponent"), each.exponent)),
        delay=max(0, int(tap((process, "delay"), each.delay))),
        in_flight=tap((synapse_process(each), "a_buff"), each.in_flight + np.zeros(len(weights), np.int64)),
    )


def run(experiment, tap):
    """Every value passes through `tap(key, values)`."""
    circuit, heard = experiment.circuit, defaultdict(list)
    states = {name: set_up_neurons(circuit, name, tap) for name in circuit.populations}
    synapses = [set_up_synapses(circuit, each, tap) for each in circuit.connections.values()]
    queues = [[each.in_flight] + [0 * each.in_flight] * each.delay for _, each in synapses]
    for step in range(experiment.steps):
        ports = defaultdict(lambda: defaultdict(int))
        for (_, each), queue in zip(synapses, queues, strict=True):
            ports[each.target][each.port] += queue.pop(0)
        for name, population in circuit.populations.items():
            process = neuron_process(circuit, name)
            inputs = [tap((process, port), values) for port, values in ports[name].items()]
            if population.kind == PORT:
                sent = experiment.feeds[name][step]
            elif population.kind == LIF:
                sent = lif_step(states[name], sum(inputs), process, tap)
            else:
                sent = np.maximum(*inputs, 0) if population.kind == RECTIFIED else np.prod(inputs, axis=0)
            heard[name].append(tap((process, "output"), sent))
        for (process, each), queue in zip(synapses, queues, strict=True):
            payloads = tap((process, "payload"), heard[each.source][-1])
            products = each.weights * payloads
            scaled = (tap((process, "product"), products) if each.exponent < 0 else products) * 2.0**each.exponent
            queue.append(tap((process, "sum"), np.trunc(scaled + np.copysign(0.5, scaled)).sum(axis=1).astype(int)))
    outputs = {name: np.array(heard[name]) for name in experiment.listens}
    return outputs | {f"{name}.{key}": values for name, state in states.items() for key, values in state.items()}


def lif_step(state, arriving, process, tap):
    def decayed(key, loss):
        return np.trunc(state.get(key, 0) * (1 - loss / UNITY)).astype(np.int64)

    state["u"] = tap((process, "current"), decayed("u", state["du"] + 1) + (arriving << LIF_SHIFT))
    bias = state.get("bias_mant", 0) << max(0, state.get("bias_exp", 0))
    voltage = tap((process, "voltage"), decayed("v", state["dv"]) + state["u"] + bias).clip(-STATE_MAX, STATE_MAX)
    fired = voltage > state["vth"] << LIF_SHIFT
    state["v"] = np.where(fired, 0, voltage)
    return fired.astype(np.int64)


def note_worst_case(circuit, note):
    """A cube may be saved in any state and resumed, so what it can reach it can also start from."""
    sent, ports = {}, defaultdict(lambda: defaultdict(int))
    for name, population in circuit.populations.items():
        high, low = population.reach or (population.payload_max,) * 2
        ends = np.array([0 if population.kind in (LIF, RECTIFIED) else -low, high])
        sent[name] = note((neuron_process(circuit, name), "output"), ends)
    for connection in circuit.connections.values():
        process, each = set_up_synapses(circuit, connection, note)
        weights = each.plasticity.ceilings if each.plasticity else each.weights
        products = np.multiply.outer(note((process, "payload"), sent[each.source]), weights)
        if each.exponent < 0:
            note((process, "product"), products)
        sums = np.array([products.min(axis=0), products.max(axis=0)]).sum(axis=2) * 2.0**each.exponent
        ports[each.target][each.port] += note((process, "sum"), sums)
        if circuit.populations[each.target].kind == LIF:
            note((synapse_process(connection), "a_buff"), sums)
        if each.plasticity:
            note((process, "rule's pre_trace"), TRACE_MAX)
            note((process, "rule's post_trace"), TRACE_MAX)
    for name, population in circuit.populations.items():
        process, neuron = neuron_process(circuit, name), set_up_neurons(circuit, name, note)
        inputs = [note((process, port), sums) for port, sums in ports[name].items()]
        if population.kind == LIF and inputs:
            current = note((process, "current"), sum(inputs) * (UNITY << LIF_SHIFT) / (neuron["du"] + 1))
            lowest = current.min() * UNITY / neuron["dv"]
            ends = np.array([max(lowest, current.min() - STATE_MAX), (neuron["vth"] << LIF_SHIFT) + current.max()])
            note((process, "u"), current)
            note((process, "v"), note((process, "voltage"), ends).clip(-STATE_MAX, STATE_MAX))


def worst_case(circuits):
    ranges = Ranges()
    for circuit in circuits:
        note_worst_case(circuit, ranges.note)
    return ranges


@pytest.fixture(scope="module")
def exercised():
    rows = {name: Ranges() for name in TRIALS}
    for name, trial in TRIALS.items():
        outputs = run(trial.experiment, rows[name].note)
        assert name not in JUDGED or trial.judge(outputs).held, name
    return rows


@pytest.fixture(scope="module")
def needed(_whole, _projected):
    """Trained models in every way of freezing them, and untrained ones at the ends of their settings."""
    models = [
        corticube.Decoder(model).compile(freeze=freeze)._model
        for model in (_whole, _projected)
        for freeze in ((), "stdp", "readouts")
    ]
    networks = [(member(model).compiled.network, model.timing) for model in models]
    # Training may give a bias of either sign, and a voltage that sinks past its word. This small cube has neither.
    network, timing = networks[-1]
    sinking = replace(network.cube, biases=-network.cube.biases, dv=network.cube.dv // 2)
    networks.append((replace(network, cube=sinking), timing))
    networks += [random_network(16, 8, 60, 2, 59, changes, seed) for seed, changes in enumerate(EXTREMES)]
    circuits = [chip_circuits(network, network.schedule(timing)) for network, timing in networks]
    return worst_case(circuit for stages in circuits for circuit in stages.values())


def beyond(needed, exercised):
    return [(key, end) for key, end in needed.ends() if not any(row.reaches(key, end) for row in exercised.values())]


def test_compiled_circuits_stay_within_the_ranges_of_the_rows(needed, exercised):
    assert not beyond(needed, exercised)
    # With tame models that could not fail, so they must meet the cases that are easiest to leave out.
    assert needed[LIF, "voltage"][0] < -STATE_MAX
    assert needed[RECTIFIED, "output"][1] > 2 * NARROW_MAX
    assert needed[LIF, "bias_mant"][0] < 0
    assert needed["DelayDense", "payload"][0] < 0


def test_a_circuit_that_outgrows_the_rows_is_found(exercised):
    populations = {
        "in": Population(PORT, 1, 5),
        "out": Population(PRODUCT, 1),
        "more": Population(GRADED, 1, 1, {"vth": 1}),
    }
    circuit = Circuit(populations, {"late": Connection("in", np.array([[1]]), "out", "a_in2", delay=5)})
    assert {key for key, _ in beyond(worst_case([circuit]), exercised)} == {
        ("DelayDense", "delay"),
        (PRODUCT, "a_in2"),
        (GRADED, "vth"),
    }


def test_some_row_fails_if_only_the_values_at_the_end_of_a_range_go_wrong(needed, exercised):
    """To pass through a graph is not enough: the value must show in what the row compares."""

    def noticed(key, end):
        def spoil(where, values):
            return np.where(values * np.sign(end) >= abs(end), -values, values) if where == key else values

        trials = [TRIALS[name] for name in JUDGED if exercised[name].reaches(key, end)]
        return any(not trial.judge(run(trial.experiment, spoil)).held for trial in trials)

    assert not [(key, end) for key, end in needed.ends() if "rule" not in key[1] and not noticed(key, end)]


def test_only_the_rows_on_widths_carry_graded_values_of_over_16_bits(exercised):
    """So that a narrow word fails no other row."""
    signals = ("payload", "sum", "a_buff", "a_in", "a_in1", "a_in2", "output")
    for assumption in ON_NEURONS:
        if assumption.trial.__module__ != widths.__name__:
            ranges = exercised[assumption.name]
            assert not [key for key in ranges if key[1] in signals and max(map(abs, ranges[key])) > NARROW_MAX]
