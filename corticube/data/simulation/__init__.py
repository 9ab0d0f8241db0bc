"""Simulated ECoG sessions. They exercise the software; they say nothing about patients."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from corticube.data.reading.formats.edf import SIMULATION_MARK, is_simulated
from corticube.data.simulation.behaviour import TASKS, Behaviour, simulate_behaviour
from corticube.data.simulation.cortex import RATE_HZ, first_day, next_day, record
from corticube.support.output import make_folder, replacing, write_csv
from corticube.support.progress import progress
from reference.arrays import Floats
from reference.errors import InputError, suggest
from reference.layout import wimagine_grids

_MAX_MINUTES = 240
# The shortest whole number of seconds that holds a whole number of samples at 585.6 Hz.
RECORD_S = 5
# From about 87 min on, a rounding error makes edfio refuse annotations. The events table holds them too.
_LONGEST_ANNOTATED_S = 3600
_RANGE_UV = (-1000.0, 1000.0)
_CHANNELS = [f"{side}{contact:02d}" for side in "LR" for contact in range(1, 33)]


def simulate(task: str, folder: Path, sessions: int, minutes: float, seed: int) -> list[Path]:
    """Write one recording per day of one made-up person, and return the EDF files."""
    if task not in TASKS:
        raise InputError(f"There is no task {task}. {suggest(task, TASKS)}")
    if sessions < 1 or not RECORD_S <= 60 * minutes <= 60 * _MAX_MINUTES or seed < 0:
        raise InputError(f"Give at least 1 session, 0.1 to {_MAX_MINUTES} minutes, and a seed of 0 or more.")
    paths = session_paths(folder, sessions)
    samples = round(round(60 * minutes / RECORD_S) * RECORD_S * RATE_HZ)
    person_rng, *day_rngs = np.random.default_rng(seed).spawn(1 + sessions)
    cortex = first_day(TASKS[task], person_rng)
    with progress("Simulating", sessions) as advance:
        for path, rng in zip(paths, day_rngs, strict=True):
            behaviour = simulate_behaviour(TASKS[task], samples / RATE_HZ, rng)
            write_session(path, record(cortex, behaviour, samples, rng), behaviour)
            cortex = next_day(cortex, rng)
            advance()
    return paths


def session_paths(folder: Path, sessions: int) -> list[Path]:
    """Create the folder and return the sessions' paths. Earlier simulations may be replaced, and nothing else."""
    make_folder(folder)
    paths = [folder / f"session-{number:02d}.edf" for number in range(1, sessions + 1)]
    for path in filter(Path.exists, paths):
        if not is_simulated(path):
            raise InputError(f"{path} exists and is not a simulation. Choose another folder.")
    return paths


def write_session(path: Path, microvolts: Floats, behaviour: Behaviour) -> None:
    """Write a session as EDF, with its tables of events, labels and electrodes beside it."""
    signals = [
        edfio.EdfSignal(row.clip(*_RANGE_UV), RATE_HZ, label=name, physical_dimension="uV", physical_range=_RANGE_UV)
        for name, row in zip(_CHANNELS, microvolts, strict=True)
    ]
    annotated = microvolts.shape[1] <= _LONGEST_ANNOTATED_S * RATE_HZ
    edf = edfio.Edf(
        signals,
        recording=edfio.Recording(equipment_code=SIMULATION_MARK),
        data_record_duration=RECORD_S,
        annotations=[edfio.EdfAnnotation(*event) for event in behaviour.events()] if annotated else None,
    )
    with replacing(path) as partial:
        edf.write(partial)
    tracks = behaviour.tracks()
    tables: dict[str, tuple[list[str], Iterable[Sequence[Any]]]] = {
        "events": (["onset", "duration", "trial_type"], behaviour.events()),
        "labels": (list(tracks), zip(*(values.tolist() for values in tracks.values()), strict=True)),
        "electrodes": (["name", "x", "y", "z"], ([n, *p] for n, p in zip(_CHANNELS, wimagine_grids(), strict=True))),
    }
    for kind, (header, rows) in tables.items():
        write_csv(path.with_name(f"{path.stem}_{kind}.tsv"), header, rows, "\t")
