"""The actor-critic tables, and adaptation against drift, on simulated Runner sessions.

    python benchmarks/accuracy/simulated_runner.py tables|drift|feedback SEED... [KEY=VALUE]...

The docs use seeds 0 to 4. Choose settings on other seeds.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import corticube
from corticube.data.reading import as_recordings
from corticube.data.recording import Recording
from corticube.data.simulation import simulate
from corticube.decoding.decoder import snapshot_of
from corticube.studies.paper_tables import paper_tables
from corticube.training import members, planning
from corticube.training.building import CountedSession, count_sessions
from corticube.training.positions import cube_positions
from corticube.training.readouts import ReadoutTrainer
from reference import metrics
from reference.delayed_updates import DelayedUpdates, release_blocks
from reference.float_backend import float_engine
from reference.rules import Mode, RuleMemory, Rules
from reference.settings import Settings

SESSIONS, MINUTES = 9, 5
SMALLER = {"reservoir.size": 500}


def tables(days: list[Recording], settings: Settings) -> dict[str, Any]:
    rows = paper_tables(days[:7], days[7:], settings, None)
    return {f"{row['table']} | {row['approach']} | {row['feedback']} | {row['metric']}": row["values"] for row in rows}


def drift(days: list[Recording], settings: Settings) -> dict[str, Any]:
    """Train on days 1 and 2, adapt through days 3 to 9, and score days 8 and 9."""

    def trained(training: list[Recording], later: list[Recording]) -> tuple[ReadoutTrainer, list[CountedSession]]:
        sessions = planning.open_sessions(model, training + later, lambda: None)
        positions = cube_positions(model, training[0], None, None)
        (frequencies,) = members.member_frequencies(model).values()
        member, counted = members.build_member(model, frequencies, positions, sessions[:2])
        trainer = ReadoutTrainer(model, member.network)
        trainer.train(counted, resumed=False, advance=lambda: None)
        return trainer, count_sessions(settings, model.timing, member.frontend, member.network.cube, sessions[2:])[0]

    def labels(session: CountedSession) -> list[int]:
        return [-1 if truth.state is None else truth.state for truth in session.truths]

    def accuracy(session: CountedSession, decided: list[Any]) -> float:
        return metrics.balanced_accuracy(metrics.confusion(np.array(labels(session)), np.array(decided), 2))

    def adapted(trainer: ReadoutTrainer, sessions: list[CountedSession], mode: Mode) -> list[float]:
        trainer = trainer.copy()
        return [
            accuracy(each, [outcome.state for outcome in trainer.run(each, mode, scored=True)]) for each in sessions
        ][-2:]

    def closed_loop(trainer: ReadoutTrainer, sessions: list[CountedSession], mode: Mode) -> list[float]:
        """Satisfaction is about this decoder's last decision, and not about the earlier decoder's."""
        network, scores = trainer.network, []
        for session in sessions:
            known = release_blocks(session.truths, model.timing.block_s)
            engine, decided, satisfied = DelayedUpdates(float_engine(network, model.timing), network, known), [], None
            rules = Rules(
                settings, model.targets, model.timing.block_s, network.action_amplitude, RuleMemory(), model.thresholds
            )
            for counts, truth in zip(session.counts, session.truths, strict=True):
                given = replace(truth, state=None, satisfied=satisfied)
                decided.append(rules.step(engine, counts - network.count_baseline, given, mode).state)
                satisfied = decided[-1] == truth.state
            network = engine.snapshot().at_rest()
            scores.append(accuracy(session, decided))
        return scores[-2:]

    model = planning.plan_model(days[:2], settings, None, ())
    old, later = trained(days[:2], days[2:])
    found = {"fresh model (days 6 and 7)": adapted(*trained(days[5:7], days[7:]), Mode())}
    found["no adaptation"] = adapted(old, later[-2:], Mode())
    for rule in ("critic", "satisfaction", "td"):
        found[rule] = adapted(old, later, Mode(reinforcement=rule))
    for rule in ("satisfaction", "td"):
        found[f"{rule}, closed loop"] = closed_loop(old, later, Mode(reinforcement=rule))
    found["supervised"] = adapted(old, later, Mode(supervised=True))
    settings = settings.model_copy(update={"frontend": settings.frontend.model_copy(update={"recentre_s": 120})})
    model = replace(model, settings=settings)
    found["recentring"] = adapted(*trained(days[:2], days[7:]), Mode())
    return found


def feedback(days: list[Recording], _: Settings) -> dict[str, Any]:
    """Days 1 and 2 train, and day 3 tests, in `fixed`."""
    found = {}
    for preset in (None, "ecog"):
        decoder = corticube.fit(days[:2], preset=preset).compile()
        model = snapshot_of(decoder)
        even = corticube.Decoder(replace(model, thresholds=replace(model.thresholds, overturn_margin=0.0)))
        runs = {"without": (decoder, False), "with": (decoder, True), "at even odds": (even, True)}
        for name, (each, fed_back) in runs.items():
            found[f"{preset} | {name}"] = [corticube.evaluate(each, days[2], feedback=fed_back)["balanced_accuracy"]]
    return found


def main(study: str, words: list[str]) -> None:
    settings = planning.choose_settings("paper", SMALLER | dict(word.split("=") for word in words if "=" in word))
    results = []
    for seed in (int(word) for word in words if "=" not in word):
        with tempfile.TemporaryDirectory() as folder:
            days = as_recordings(
                simulate("runner", Path(folder), 3 if study == "feedback" else SESSIONS, MINUTES, seed)
            )
            results.append({"tables": tables, "drift": drift, "feedback": feedback}[study](days, settings))
        print(f"seed {seed}: {results[-1]}", file=sys.stderr, flush=True)
    for key in results[0]:
        values = np.array([result[key] for result in results])
        days_8_and_9 = " | ".join(f"{value:.3f}" for value in values.mean(axis=0))
        print(f"| {key} | {days_8_and_9} | mean {values.mean():.3f}, sd over seeds {values.mean(axis=1).std():.3f} |")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
