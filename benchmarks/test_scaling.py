"""A recording ten times as long: the time and the peak memory of the commands, each in a process of its own."""

import subprocess
import sys

import pytest

from corticube.data.simulation import simulate

# The time is taken after the imports.
SCRIPT = """
import atexit, time
from corticube.cli import commands, main
from corticube.checking.profile.host import peak_memory_mb
start = time.perf_counter()
atexit.register(lambda: print(time.perf_counter() - start, peak_memory_mb()))
main()
"""


def run(*words):
    output = subprocess.check_output([sys.executable, "-c", SCRIPT, *words], text=True)
    return [float(value) for value in output.splitlines()[-1].split()]


@pytest.mark.timeout(1800)
def test_ten_times_as_long(record, tmp_path):
    found = {"train": [], "decode": []}
    for minutes in (11, 110):
        (day,) = simulate("runner", tmp_path, sessions=1, minutes=minutes, seed=0)
        model, compiled = tmp_path / "model.h5", tmp_path / "compiled.h5"
        found["train"].append(run("train", day, "--out", model))
        run("compile", model, "--out", compiled)
        found["decode"].append(run("decode", compiled, day, "--out", tmp_path / "out.csv"))
        assert len((tmp_path / "out.csv").read_text().splitlines()) == 1 + minutes * 35136 // 59
        day.unlink()
    for command, ((short_s, short_mb), (long_s, long_mb)) in found.items():
        record(
            command,
            f"{command}, 11 and 110 min: {short_s:.0f} and {long_s:.0f} s ({long_s / short_s:.1f} times), "
            f"{short_mb:.0f} and {long_mb:.0f} MB ({long_mb / short_mb:.2f} times)",
        )
