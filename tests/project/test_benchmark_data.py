import runpy

import numpy as np
import scipy.io
from helpers import TESTS

from corticube.data.recording import contents_of


def test_each_force_column_goes_with_the_same_muscles_on_both_days(data):
    read, patterns = runpy.run_path(str(TESTS.parent / "benchmarks/accuracy/spikes.py"))["read"], []
    for day in ("Day0", "Day16"):
        muscles = scipy.io.loadmat(data / f"spikes/{day}.mat", simplify_cells=True)["binnedData"]["emgdatabin"]
        tracks = contents_of(read(data, day)).tracks
        patterns.append(np.corrcoef([tracks[f"trajectory_{n}"].load() for n in (0, 1)], muscles.T)[:2, 2:])
    alike = np.corrcoef(*patterns)[:2, 2:]
    assert alike.diagonal().min() > 0.9
    assert max(alike[0, 1], alike[1, 0]) < 0
