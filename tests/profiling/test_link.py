"""The link's model, against Intel's saved runs."""

import pytest

from profiling.chip_model import link_s
from profiling.coefficients import COEFFICIENTS, Coefficient

RECORDS_MS = [(400, 8.045), (39_600, 59), (39_600, 65), (39_600, 89)]  # Oxford, then PilotNet


def missed(table):
    spans = [(link_s(1, values, table), step_ms / 1000) for values, step_ms in RECORDS_MS]
    return [1000 * step_s for (low, high), step_s in spans if not low <= step_s <= high]


def test_each_exchange_and_each_value_costs_what_the_docs_say():
    """No record has these sizes. The figures are worked by hand from the records, and are not measurements."""
    assert link_s(1, 0, COEFFICIENTS) == pytest.approx((7.219e-3, 7.525e-3), rel=1e-3)
    assert link_s(0, 1, COEFFICIENTS) == pytest.approx((1.300e-6, 2.065e-6), rel=1e-3)
    assert link_s(3, 10_000, COEFFICIENTS) == pytest.approx((34.66e-3, 43.23e-3), rel=1e-3)


def test_it_holds_every_record_and_is_hardly_wider_than_they_are():
    """The line is fitted to these runs. So this checks the fit and its inputs, and not how well the line predicts."""
    assert missed(COEFFICIENTS) == []
    assert link_s(1, 400, COEFFICIENTS) == pytest.approx((8.045e-3, 8.045e-3), rel=0.04)
    assert link_s(1, 39_600, COEFFICIENTS) == pytest.approx((59e-3, 89e-3), rel=0.01)


@pytest.mark.parametrize(
    ("fitted_to", "expected"), [(RECORDS_MS[1:], [8.045]), (RECORDS_MS[:1], [59, 65, 89])], ids=["PilotNet", "Oxford"]
)
def test_a_cost_per_value_alone_misses_the_run_that_it_was_not_fitted_to(fitted_to, expected):
    value_s = [step_ms / 1000 / values for values, step_ms in fitted_to]
    table = COEFFICIENTS | {
        "host_exchange_s": Coefficient(low=0, high=0, source=""),
        "host_value_s": Coefficient(low=0.99 * min(value_s), high=1.01 * max(value_s), source=""),
    }
    assert missed(table) == pytest.approx(expected)
