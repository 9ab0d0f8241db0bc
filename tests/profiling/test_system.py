"""The comparison's arithmetic, on cases worked by hand. Times are written in ms, and so energies in mJ."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from profiling.system import (
    HostWork,
    System,
    block_work_s,
    compare_energy,
    compare_shared_energy,
    compare_time,
    deadline,
    total,
    verdict,
)


def milli(*values):
    return tuple(value / 1000 for value in values)


SMALL = System(
    block_s=0.1,
    alone=HostWork(*milli(1, 2)),
    beside_chip=HostWork(*milli(0.4, 0.5)),
    learning=None,
    idle_w=(1, 2),
    busy_w=(4, 8),
    link_s=milli(2, 3),
    embedded_s=(0, 0),
    chip_s=milli(0.5, 1),
    dynamic_j=milli(0.1, 0.2),
    static_j=milli(25, 30),
    static_share_j=milli(2.5, 3),
    waiting_s=0.003,
)
LARGE = replace(SMALL, alone=HostWork(*milli(40, 60)), chip_s=milli(5, 6))


def compared(system):
    return compare_time(system), compare_energy(system), compare_shared_energy(system)


def in_milli(comparison):
    sides = (total(comparison.with_chip.values()), total(comparison.host_alone.values()), comparison.chip_adds)
    return np.round(1000 * np.array(sides), 9).tolist()


def test_a_small_decoder_is_better_off_on_the_cpu():
    time, energy, shared = compared(SMALL)
    assert in_milli(time) == [[2.9, 4.4], [1, 1], [1.9, 3.4]]
    # With the chip: host 2 to 4, idle 100 to 200, link 0 to 24, chip 25.1 to 30.2. Alone: 8 to 16, and idle.
    # The chip saves at most 1.5 ms at 8 W, and the link can make that a loss of 1.5 ms.
    assert in_milli(energy) == [[127.1, 258.2], [108, 216], [13.1, 42.2]]
    # At 5 to 10 W, with no idle time: host 2.5 to 5, link 0 to 30, chip 2.6 to 3.2. Alone: 10 to 20.
    assert in_milli(shared) == [[5.1, 38.2], [10, 20], [-12.4, 18.2]]
    assert verdict(time, energy, shared) == (
        "The CPU alone wins on time (by 1.9 to 3.4 ms a block) and on energy (by 13 to 42 mJ a block), though neither "
        "side clearly wins on energy if chip and host are shared with other work; with the chip, the most time goes "
        "to the link, and the most energy to the chip's static power."
    )


def test_a_large_decoder_is_better_off_on_the_chip():
    time, energy, shared = compared(LARGE)
    assert in_milli(time) == [[7.4, 9.4], [40, 40], [-32.6, -30.6]]
    # It saves between 56.5 ms at 4 W and 59.5 ms at 8 W.
    assert in_milli(energy) == [[127.1, 258.2], [340, 680], [-450.9, -195.8]]
    assert verdict(time, energy, shared) == (
        "The chip wins on time (by 31 to 33 ms a block) and on energy (by 200 to 450 mJ a block); with the chip, the "
        "most time goes to the chip's own steps, and the most energy to the chip's static power."
    )


@pytest.mark.parametrize(
    ("system", "words"),
    [
        (
            replace(LARGE, link_s=milli(50, 50)),
            "The CPU alone wins on time (by 15 to 16 ms a block) and the chip wins on",
        ),
        (replace(SMALL, alone=HostWork(*milli(3, 2))), "Neither side clearly wins on time and the CPU alone wins on"),
        (replace(SMALL, alone=HostWork(*milli(1, 2.5)), waiting_s=0), "though the chip wins on energy if"),
        (replace(SMALL, waiting_s=0.01), "energy to the chip's static power or perhaps the link."),
        (replace(LARGE, beside_chip=HostWork(*milli(20, 20))), "most time goes to the work left on the host"),
        (replace(SMALL, embedded_s=milli(4, 5)), "most time goes to the embedded cores"),
    ],
)
def test_the_sentence_follows_the_figures(system, words):
    assert words in verdict(*compared(system))


def test_a_model_that_fits_no_board_says_so_first():
    sentence = verdict(*compared(LARGE), ["spike_counters"])
    assert sentence.startswith("Only the CPU can run this model, which breaks spike_counters; if it fitted, the chip")


@pytest.mark.parametrize(
    ("changes", "work_ms", "expected"),
    [
        ({}, (2.9, 4.4), "met"),
        ({"embedded_s": milli(10, 96)}, (12.9, 100.4), "open"),
        ({"beside_chip": HostWork(*milli(0.4, 0.5, 99))}, (2.9, 103.4), "open"),
        ({"learning": HostWork(*milli(98, 0, 3))}, (100.9, 105.4), "missed"),
        ({"learning": HostWork(*milli(98, 0, 3)), "embedded_learning_s": milli(5, 20)}, (7.9, 24.4), "met"),
    ],
)
def test_the_deadline_counts_all_of_a_blocks_work(changes, work_ms, expected):
    work_s = block_work_s(replace(SMALL, **changes))
    assert (work_s, deadline(work_s, 0.1)) == (pytest.approx(milli(*work_ms)), expected)


def test_the_idle_host_favours_neither_side():
    assert compare_energy(replace(SMALL, idle_w=(50, 90))).chip_adds == compare_energy(SMALL).chip_adds


@given(st.lists(st.floats(0, 1), min_size=6, max_size=6))
def test_the_difference_holds_for_any_host_within_the_ranges(shares):
    alone_s, beside_s = 0.05 * shares[0], 0.05 * shares[1]
    system = replace(SMALL, alone=HostWork(0, alone_s), beside_chip=HostWork(0, beside_s))
    watts, waited_s = 4 + 4 * shares[2], 0.003 * shares[3]
    chip_j = 0.0001 + 0.0001 * shares[4] + 0.025 + 0.005 * shares[5]
    low, high = compare_energy(system).chip_adds
    assert low - 1e-12 <= watts * (beside_s + waited_s) + chip_j - watts * alone_s <= high + 1e-12
