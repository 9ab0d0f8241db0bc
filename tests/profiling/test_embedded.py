"""The embedded cores' work, against the C itself and by hand."""

import subprocess
from dataclasses import replace

import pytest
from helpers import random_network

from compile.gateways import plan_gateways
from compile.network import CHIP
from lava_processes.c_programs import FOLDER, readout_program
from profiling import embedded
from profiling.coefficients import COEFFICIENTS, Coefficient
from profiling.embedded import GatewayWork, gateway_work, update_products

# Under -ftrapv, gcc calls __mulvdi3 for each product of 64 bits.
COUNTING = """
#include <stdio.h>
static long products;
long __real___mulvdi3(long left, long right);
long __wrap___mulvdi3(long left, long right) { return products++, __real___mulvdi3(left, right); }
void recv_vec_dense(runState *run, lava_port *port, int *words) {}
void send_vec_dense(runState *run, lava_port *port, int *words) {}
int main(void) {
    int32_t targets[CORTICUBE_READOUTS * 8] = {1000};
    for (int i = 0; i < FEATURES; i++) corticube_readouts->features[i] = 3000 + 70 * i;
    for (int update = 0; update < FEATURES + 1; update++) {
        products = 0;
        corticube_learn(corticube_readouts, targets, ROOT_MAX / 8);
    }
    printf("%ld", products);
}
"""


@pytest.mark.parametrize("changes", [{"readout.forgetting": 1}, {"readout.forgetting": 0.95}], ids=str)
def test_the_count_of_an_update_is_what_the_c_does(tmp_path, monkeypatch, changes):
    """The last update restores the first feature's ridge, which turns every row."""
    readout = random_network(6, 0, 20, 3, 13, changes, 2)[0].readouts["state"]
    ports = "static lava_port state_in, inputs_in, target_in, credit_in, outputs_out;"
    (tmp_path / "count.c").write_text(f'#include "nxsdk.h"\n{ports}\n{readout_program(readout, 13, 4)}{COUNTING}')
    subprocess.run(
        ["gcc", "-ftrapv", "-Wl,--wrap=__mulvdi3", f"-I{FOLDER}", "count.c", "-o", "count"], cwd=tmp_path, check=True
    )
    counted = int(subprocess.run(["./count"], cwd=tmp_path, capture_output=True, check=True).stdout)
    monkeypatch.setattr(embedded, "PRODUCTS_PER_DIVISION", 0)  # gcc shows none
    assert update_products(readout) == pytest.approx(counted, rel=0.003)


@pytest.mark.parametrize("site", ["host", CHIP])
def test_each_gateway_has_its_own_work(site):
    """6 counts, 20 states and 3 actions, in 13 steps. The actor has two readouts, each with 3 outputs."""
    network, timing = random_network(6, 0, 20, 3, 13, {}, 3)
    network, updates = replace(network, readout_site=site), [update_products(r) for r in network.readouts.values()]
    work = gateway_work(plan_gateways(network, network.schedule(timing)), network.embedded_readouts)
    actor, critic = 13 * (6 + 20 + 9), 13 * 20
    expected = {
        "host": [(13 * 6, 0, 0), (actor, 4 * 27, 0), (critic, 0, 0)],  # the actor's gateway still chooses the action
        CHIP: [(13 * 6, 0, 0), (actor, 2 * 4 * 27, sum(updates[:2])), (critic + 13 * 9, 4 * 30, updates[2])],
    }
    assert work == [GatewayWork(*each) for each in expected[site]]


def test_gateways_move_words_and_learn_side_by_side_but_decide_in_turn():
    costs = {"embedded_word_s": (1, 2), "embedded_product_s": (10, 40)}
    table = COEFFICIENTS | {name: Coefficient(low=low, high=high, source="") for name, (low, high) in costs.items()}
    work = [GatewayWork(7, 0, 0), GatewayWork(5, 100, 3000), GatewayWork(6, 200, 4000)]
    assert embedded.deciding_s(work, table) == (7 + 3000, 14 + 12_000)
    assert embedded.learning_s(work, table) == (40_000, 160_000)
