"""The main job on a public EEG recording, through the commands."""

import json

import pytest


@pytest.mark.long
@pytest.mark.timeout(900)
def test_train_compile_verify_and_evaluate_s004(data, tmp_path, command):
    def runs(*numbers):
        return [data / f"eegmmidb/S004/S004R{number:02d}.edf" for number in numbers]

    model, compiled = tmp_path / "model.h5", tmp_path / "compiled.h5"
    assert command("train", *runs(3, 4, 7, 8), "--state", "idle=T0", "--state", "move=T1,T2", "--out", model)[0] == 0
    assert command("compile", model, "--out", compiled)[0] == 0
    scores = json.loads(command("evaluate", compiled, *runs(11, 12), "--json")[1])
    assert scores["backend"] == "fixed"
    assert scores["balanced_accuracy"] >= 0.70
    status, output, _ = command("verify", compiled, *runs(11), "--blocks", 200, "--json")
    verdict = json.loads(output)
    assert (status, verdict["first_failure"]) == (0, None)
    on_lava = [row for row in verdict["comparisons"] if row["pair"] == "fixed/lava"]
    assert {(row["blocks"], row["value"]) for row in on_lava if row["mode"] != "as decoded"} == {(200, 0)}
    assert {(row["blocks"], row["value"]) for row in on_lava if row["mode"] == "as decoded"} == {(45, 0)}
    restarted = {row["stage"]: row["value"] for row in verdict["comparisons"] if row["mode"] == "restarted"}
    assert restarted["cube.voltages"] < 0.001
    assert restarted["cube.spikes"] > 0.99
    assert restarted["cube.weight_changes"] < 0.15
