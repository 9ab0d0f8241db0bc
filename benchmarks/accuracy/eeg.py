"""Accuracy on the EEG Motor Movement/Imagery recordings: rest against movement, per person.

    python benchmarks/accuracy/eeg.py DATA test|gradient|ablation|five-states
    python benchmarks/accuracy/eeg.py DATA everyone|cross-validate [KEY=VALUE]...

Settings are chosen with `cross-validate`, which never reads the test runs.
"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import corticube
from corticube.data.reading import as_recording
from corticube.support.settings_files import parse_assignments
from corticube.training import members, planning
from corticube.training.building import CountedSession, build_network
from corticube.training.readouts import ReadoutTrainer
from reference import metrics
from reference.frontend.stage import FrontEnd
from reference.layout import square_grid
from reference.rules import Mode

PEOPLE, TRAINING, TESTING = ("S001", "S004", "S005"), (3, 4, 7, 8), (11, 12)
EVERYONE = ("S001", *(f"S{number:03d}" for number in range(4, 13)))
STATES = {"idle": "T0", "move": ["T1", "T2"]}
# One neuron that hears next to nothing: the readout then works on the counts alone.
NO_RESERVOIR = {"reservoir.size": 1, "reservoir.input_scale": 1e-6}


def runs(data: Path, person: str, numbers: Sequence[int]) -> list[corticube.Recording]:
    return [as_recording(data / f"eegmmidb/{person}/{person}R{number:02d}.edf") for number in numbers]


def score(
    training: list[corticube.Recording],
    testing: list[corticube.Recording],
    preset: str | None,
    settings: dict[str, Any],
    orders: int = 5,
) -> list[float]:
    """In `fixed`: accuracy, the same with shuffled cues, latency, missed share, false activations."""
    decoder = corticube.fit(training, states=STATES, preset=preset, settings=settings).compile()
    plain, control = (
        corticube.evaluate(decoder, testing),
        corticube.evaluate(decoder, testing * orders, shuffle_cues=True),
    )
    missed = plain["missed_switches"] / plain["switches"]
    accuracies = [plain["balanced_accuracy"], control["balanced_accuracy"]]
    return [*accuracies, plain["switch_latency_s"], missed, plain["false_activations_per_min"]]


def show(title: str, rows: Sequence[Sequence[float]]) -> None:
    means = " | ".join(f"{value:.3f}" for value in np.mean(rows, axis=0))
    print(f"| {title} | {' | '.join(f'{row[0]:.3f}' for row in rows)} | {means} |", flush=True)


def score_in_float(data: Path, person: str, settings: dict[str, Any], cube: bool) -> list[float]:
    """Without the cube, each block's mean current stands in for its spike count."""
    chosen, training = planning.choose_settings("eeg", settings), runs(data, person, TRAINING)
    if cube:
        decoder = corticube.fit(training, states=STATES, preset="eeg", settings=settings)
        return [corticube.evaluate(decoder, runs(data, person, TESTING))["balanced_accuracy"]]
    model = planning.plan_model(training, chosen, STATES, ())
    sessions = planning.open_sessions(model, training + runs(data, person, TESTING), lambda: None)
    member, _ = members.build_member(model, (), square_grid, sessions[: len(TRAINING)])
    counted = []
    for session in sessions:
        frontend = FrontEnd(chosen.frontend, model.timing, member.frontend)
        currents = [frontend.step(block)[0].mean(axis=0) for block in session.blocks()]
        counted.append(CountedSession(np.rint(currents).astype(int), session.truths))
    learned, tested = counted[: len(TRAINING)], counted[len(TRAINING) :]
    trainer = ReadoutTrainer(model, build_network(chosen, model.targets, member.network.cube, learned))
    trainer.train(learned, resumed=False, advance=lambda: None)
    decided = [outcome.state for session in tested for outcome in trainer.copy().run(session, Mode())]
    true = [-1 if truth.state is None else truth.state for session in tested for truth in session.truths]
    return [metrics.balanced_accuracy(metrics.confusion(np.array(true), np.array(decided), 2))]


def five_states(data: Path) -> dict[str, Any]:
    """S001: rest, left fist, right fist, both fists, both feet. T1 and T2 mean different things by run."""

    def relabelled(numbers: Sequence[int]) -> list[corticube.Recording]:
        recordings = runs(data, "S001", numbers)
        for number, recording in zip(numbers, recordings, strict=True):
            names = ("rest", "left", "right") if number % 4 in (3, 0) else ("rest", "fists", "feet")
            recording.events = [event._replace(label=names[int(event.label[1])]) for event in recording.events]
        return recordings

    decoder = corticube.fit(relabelled(range(3, 11)), preset="eeg", settings={"frontend.filters": 10}).compile()
    return corticube.evaluate(decoder, relabelled(range(11, 15)))


def main(data: Path, study: str, assignments: list[str]) -> None:
    if study == "cross-validate":
        settings = parse_assignments(assignments)
        folds = [([other for other in TRAINING if other != held], [held]) for held in TRAINING]
        rows = [
            np.mean([score(runs(data, person, a), runs(data, person, b), "eeg", settings) for a, b in folds], axis=0)
            for person in PEOPLE
        ]
        show(str(settings), rows)
    elif study == "test":
        unshuffled = {"training.shuffle_cues": False, "readout.ridge": 3}
        per_block = {"frontend.per_block": True}
        for preset, changes in (("eeg", {}), ("eeg", unshuffled), (None, {}), (None, per_block), ("paper", {})):
            rows = [score(runs(data, p, TRAINING), runs(data, p, TESTING), preset, changes) for p in PEOPLE]
            show(f"{preset} {changes}", rows)
    elif study == "gradient":
        trained = {"training.method": "gradient", "training.linear_fallback": False}
        show("gradient", [score(runs(data, p, TRAINING), runs(data, p, TESTING), "eeg", trained, 1) for p in PEOPLE])
    elif study == "everyone":
        settings = parse_assignments(assignments)
        rows = [score(runs(data, p, TRAINING), runs(data, p, TESTING), "eeg", settings, orders=1) for p in EVERYONE]
        show(str(settings), rows)
    elif study == "ablation":
        variants: dict[str, tuple[dict[str, Any], bool]] = {
            "whole": ({}, True),
            "without STDP": ({"cube.stdp": "off"}, True),
            "without the cube": ({}, False),
            "without the reservoir": (NO_RESERVOIR, True),
            "without the reservoir, smoothed": (NO_RESERVOIR | {"smoothing_ms": 500}, True),
        }
        for title, (changes, cube) in variants.items():
            seeds = [[score_in_float(data, p, changes | {"seed": seed}, cube) for p in PEOPLE] for seed in range(3)]
            show(f"{title} (seeds span {np.ptp(np.mean(seeds, axis=1)):.3f})", np.mean(seeds, axis=0))
    elif study == "five-states":
        found = five_states(data)
        print(found["states"], found["balanced_accuracy"], *found["confusion"], sep="\n")
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2], sys.argv[3:])
