"""Intel's saved runs in which the host met a Loihi 2 in every step, and the costs of the link that they imply."""

from typing import NamedTuple


class Record(NamedTuple):
    values: int  # that crossed in a step
    step_s: float  # all of it is put down to the link, since the chip's own steps take microseconds


# lava-dl, netx/oxford/run.ipynb, September 2022: 200 lines in and 200 out, for 2,000 steps.
OXFORD = Record(200 + 200, 16.09 / 2000)
# lava-dl's benchmark of PilotNet SDNN, at b9e3691, 76c8fbb and baa23ad: an image in each step.
PILOTNET = tuple(Record(200 * 66 * 3, step_s) for step_s in (59e-3, 65e-3, 89e-3))


def link_costs() -> tuple[list[float], list[float]]:
    """Return the times of an exchange and of a value, on the line through Oxford and each run of PilotNet."""
    value_s = [(run.step_s - OXFORD.step_s) / (run.values - OXFORD.values) for run in PILOTNET]
    return [OXFORD.step_s - OXFORD.values * time_s for time_s in value_s], value_s
