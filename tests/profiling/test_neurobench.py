"""Counts by hand. neurobench 2.3.0 gives the first test's operations too, if called with one sample at a time."""

import numpy as np
import pytest

from profiling.neurobench import CostCounter, Layer, Workload

WEIGHTS = np.array([[1, 0, 2], [3, 0, 0]], np.float32)


def test_zeros_cost_nothing_and_each_call_is_judged_by_its_own_values():
    costs = CostCounter()
    costs.connect(Layer.of(WEIGHTS), np.array([[1, 1, 0], [-1, 0, 1], [0.5, 0, 1], [0, 2, 1], [0, 0, 0]]))
    costs.store_arrays(WEIGHTS, np.zeros(2))
    acs, macs = 2 + 3, 3 + 1
    assert costs.workload(blocks=2, block_s=0.05) == Workload(24 + 16, macs / 2, acs / 2, 4.5, 5 * 6 / 2, 8, 20)


def test_a_gate_on_a_state_of_zero_costs_nothing():
    costs = CostCounter()
    costs.gate(np.array([[0, 0], [0.3, 0], [1, -1]]))
    found = costs.workload(1, 1)
    assert (found.effective_macs, found.effective_acs, found.dense_synaptic_operations) == (4 + 5 + 6, 0, 18)


@pytest.mark.long
def test_a_torch_networks_operations_follow_from_its_shapes():
    torch = pytest.importorskip("torch")
    from corticube.studies.baselines import networks
    from corticube.studies.baselines.networks import count_operations

    def counts(network, *shape, at_median=0):
        costs, rng = CostCounter(), np.random.default_rng(0)
        windows, median = rng.standard_normal((3, *shape), np.float32), rng.standard_normal(shape[1:], np.float32)
        windows[..., :at_median] = median[..., :at_median]
        count_operations(network.eval(), windows, median, costs)
        found = costs.workload(3, 1)
        return found.effective_macs, found.dense_synaptic_operations

    dense = 2 * (400 * 5 * (6 + 100) + 100 * 15) + 5 * 400
    effective = 2 * (400 * (5 * 6 + 4 * 100) + 100 * 14) + 5 * 400
    assert counts(networks.PacketLstm(6, 2), 5, 6) == (effective, dense)
    assert counts(networks.PacketLstm(6, 2), 5, 6, at_median=2) == (effective - 2 * 400 * 5 * 2, dense)
    two_layers = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(30, 7), torch.nn.Linear(7, 2))
    assert counts(two_layers, 5, 6, at_median=2) == (5 * 4 * 7 + 14, 30 * 7 + 14)
    products = 2 * 4 * 9 * (2 + 3 + 3 + 2)
    assert counts(torch.nn.Conv2d(2, 4, 3, padding=(0, 1)), 2, 5, 4, at_median=1) == (products, products)
