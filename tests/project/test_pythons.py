"""A model file gives the same integers and decisions under the oldest and the newest Python, with their libraries."""

import json
import subprocess
import sys

import numpy as np
import pytest
from helpers import NEWEST_PYTHON, TESTS

EEG = "eegmmidb/S004/S004R03.edf --state idle=T0 --state move=T1,T2"
SPIKES = "spikes/m1_stevenson_2011.mat --variable spikes --rate 20 --stop 200 --trajectory handVel_x,handVel_y"
# What to train on, and what to decode. Between them they have every kind of front end.
CASES = {
    "simulated ecog": ("session-01.edf --preset ecog", "session-02.edf", {}),
    "defaults": (EEG, "eegmmidb/S004/S004R07.edf", {}),
    **{preset: (f"{EEG} --preset {preset}", "eegmmidb/S004/S004R07.edf", {}) for preset in ("eeg", "mrcp", "paper")},
    **{kind: (f"{EEG} --set frontend.kind={kind}", "eegmmidb/S004/S004R07.edf", {}) for kind in ("morlet", "shift")},
    "spikes": (
        f"{SPIKES} --preset spikes --set training.steps=100",
        "spikes/m1_stevenson_2011.mat",
        {"variable": "spikes", "rate_hz": 20},
    ),
}


@pytest.mark.long
@pytest.mark.timeout(900)
@pytest.mark.parametrize("case", CASES)
def test_a_model_file_gives_the_same_bits_under_both(case, request, tmp_path):
    def run(python, *words):
        subprocess.run([python, *words], cwd=tmp_path, check=True)

    training, source, options = CASES[case]
    pythons = {"old.npz": sys.executable, "new.npz": NEWEST_PYTHON}
    trainer = list(pythons.values())[list(CASES).index(case) % 2]  # files travel both ways
    if "/" in source:
        folder = source.partition("/")[0]
        (tmp_path / folder).symlink_to(request.getfixturevalue("data").absolute() / folder)
    else:
        run(trainer, "-m", "corticube", "simulate", "runner", "--out", ".", "--sessions", "2", "--minutes", "3")
    run(trainer, "-m", "corticube", "train", *training.split(), "--out", "model.h5")
    run(trainer, "-m", "corticube", "compile", "model.h5", "--out", "compiled.h5")
    for out, python in pythons.items():
        run(python, TESTS / "scripts/decide.py", "compiled.h5", source, json.dumps(options), out)
    with np.load(tmp_path / "old.npz") as old, np.load(tmp_path / "new.npz") as new:
        assert (str(old["numpy"])[0], str(new["numpy"])[0]) == ("1", "2")
        assert len(set(old["decisions"])) > 500
        for name in set(old) - {"numpy"}:
            if name.startswith("currents"):
                np.testing.assert_allclose(old[name], new[name], rtol=0, atol=1e-6, err_msg=name)
            else:
                np.testing.assert_array_equal(old[name], new[name], err_msg=name)
