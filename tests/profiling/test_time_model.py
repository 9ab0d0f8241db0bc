"""The time of a step, by hand and against the two runs on Loihi 2 that are on record."""

import numpy as np
import pytest

from profiling import pilotnet
from profiling.chip_model import chip_time_s
from profiling.coefficients import COEFFICIENTS, Coefficient
from profiling.operations import Load


def load(neurons=0, updates=0, spikes=0, events=0, zeros=0, learning=0, steps=3):
    counts = (neurons, updates, spikes, events, np.add(events, zeros), learning)
    return Load(*(np.broadcast_to(count, steps).astype(float) for count in counts))


def table(**costs):
    return COEFFICIENTS | {name: Coefficient(low=cost, high=cost, source="made up") for name, cost in costs.items()}


def test_each_step_waits_for_its_own_largest_cost():
    costs = table(barrier_s=25, neuron_access_s=2, neuron_update_s=1, spike_s=3, synapse_s=1, learning_s=5)
    first = load(neurons=10, updates=[0, 10, 0], spikes=[0, 4, 0], events=[5, 30, 0], learning=[1, 0, 0])
    second = load(neurons=2, events=[0, 0, 60], zeros=[0, 50, 7], learning=[2, 0, 0])
    # The barrier and the second's learning; the first's neurons, or the second's zeros; the second's synapses.
    assert chip_time_s([first, second], costs) == ((25 + 10) + (20 + 10 + 12) + 60, (25 + 10) + 50 + 67)


def pilotnet_by_hand(synapse_j, neuron_j, synapse_s, neuron_s, barrier_s):
    """A step in microseconds: as its largest cost, as the sum on the busiest core, and as the sum over the layers."""
    neurons, synapses = 158_509, 14_550_318
    firing = (0.447 * 153e-6 - neurons * neuron_j) / (synapses * synapse_j + neurons * (69.3e-12 + 111e-12))
    on_core = np.array([3168, 3072, 2160, 2688, 2048, 2048, 8, 50, 10, 1])
    of_synapses = on_core * np.array([0, 27, 216, 324, 432, 576, 2560, 100, 50, 10]) * firing * synapse_s
    of_neurons = on_core * (neuron_s + firing * 30e-9)
    forms = (
        max(barrier_s, *of_neurons, *of_synapses),
        barrier_s + max(of_neurons + of_synapses),
        barrier_s + max(of_neurons) + sum(of_synapses),
    )
    return 1e6 * np.array(forms)


LOW = pilotnet_by_hand(35.5e-12, 81e-12, 3.5e-9, 8.4e-9, 113e-9)
HIGH = pilotnet_by_hand(23.6e-12, 72.8e-12, 3.8e-9, 9.7e-9, 1.8e-6)


def modelled_forms_us(loads, end):
    """Return the same three forms from the model's own times for each core. `end` is 0 for low and 1 for high."""

    def only(core, *kept):
        others = {"barrier_s", "neuron_access_s", "neuron_update_s", "spike_s", "synapse_s"} - set(kept)
        return chip_time_s([core], table(**dict.fromkeys(others, 0)))[end]

    barrier_s = only(loads[0], "barrier_s")
    of_neurons = np.array([only(core, "neuron_access_s", "neuron_update_s", "spike_s") for core in loads])
    of_synapses = np.array([only(core, "synapse_s") for core in loads])
    forms = (
        chip_time_s(loads, COEFFICIENTS)[end],
        barrier_s + max(of_neurons + of_synapses),
        barrier_s + max(of_neurons) + sum(of_synapses),
    )
    return 1e6 * np.array(forms)


def pilotnet_forms_us(end):
    return modelled_forms_us(pilotnet._loads(pilotnet.firing_shares()[end]), end)


def test_pilotnet_is_modelled_as_by_hand_and_as_the_docs_say():
    assert 1e6 * np.array(pilotnet.modelled_step_s(COEFFICIENTS)) == pytest.approx([LOW[0], HIGH[0]], rel=1e-3)
    modelled = np.array([pilotnet_forms_us(0), pilotnet_forms_us(1)])
    assert modelled == pytest.approx(np.array([LOW, HIGH]), rel=1e-3)
    assert np.round(modelled).T.tolist() == [[421, 685], [444, 716], [1289, 2086]]
    assert np.round(pilotnet.firing_shares(), 2).tolist() == [0.10, 0.15]


def test_the_largest_cost_is_nearest_to_both_records():
    low = pilotnet_forms_us(0)
    measured_us = 1e6 * pilotnet.STEP_S
    assert measured_us < low[0] < low[1] < low[2]
    # Rusev et al.: 1,000 LIF neurons for 10 s took 55.89 ms. We assume steps of 1 ms, one core, and no spikes.
    cores = [load(neurons=1000, updates=1000, steps=1)]
    largest, summed, _ = np.transpose([modelled_forms_us(cores, 0), modelled_forms_us(cores, 1)])
    assert largest == pytest.approx([8.4, 9.7])
    assert np.round(summed, 1).tolist() == [8.5, 11.5]
    assert np.all(largest - 5.589 > 0) and np.all(largest < summed)
    # Loihi 2 may simply be faster than its coefficients, by one factor. The records then ask for the two below.
    assert np.round([largest[0] / 5.589, low[0] / measured_us], 1).tolist() == [1.5, 2.8]
    assert np.round([summed[0] / 5.589, low[2] / measured_us], 1).tolist() == [1.5, 8.4]


def test_only_published_times_are_corrected_by_the_overshoot():
    assert pilotnet.overshoot(table(static_w=1)) == pytest.approx(421 / 153, abs=0.01)
    assert pilotnet.overshoot(table(synapse_s=9e-9)) == pilotnet.overshoot(table(barrier_s=1)) == 1
