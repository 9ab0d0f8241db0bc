"""`simulate` and `demo`."""

from pathlib import Path
from typing import Annotated

import typer

from corticube.checking.verification.summary import NOT_RUN, pairs_not_run
from corticube.cli import checking, compiling, decoding, training
from corticube.cli.terminal import results
from corticube.data import simulation
from corticube.support.folders import sparing
from lava_processes.runtime.environment import SETUP_COMMAND

_DEMO_BLOCKS = 30


def simulate(
    task: Annotated[str, typer.Argument(help=f"One of: {', '.join(simulation.TASKS)}.")],
    out: Annotated[Path, typer.Option(help="The folder to write to.")],
    sessions: Annotated[int, typer.Option(help="Recordings, one per simulated day.")] = 9,
    minutes: Annotated[float, typer.Option(help="The length of each.")] = 11.0,
    seed: int = 0,
) -> None:
    """Write simulated 64-channel ECoG sessions."""
    endings = ".edf", "_events.tsv", "_labels.tsv", "_electrodes.tsv"
    with sparing(out, [f"session-{number:02d}{ending}" for number in range(1, sessions + 1) for ending in endings]):
        paths = simulation.simulate(task, out, sessions, minutes, seed)
    results.print(f"Wrote {len(paths)} sessions of simulated ECoG (64 channels, 585.6 Hz) to {out}.")


def demo(out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path("corticube-demo")) -> None:
    """Simulate ECoG, then train, compile and verify a decoder."""
    first, second, third = (out / f"session-{number:02d}.edf" for number in (1, 2, 3))
    model = out / "model.h5"
    compiled = out / "compiled.h5"
    decisions = out / "decisions.csv"
    results.print("The recordings in this demo are simulated. Its figures say nothing about patients.")
    _announce(f"simulate runner --out {out} --sessions 3 --minutes 4")
    simulate("runner", out, sessions=3, minutes=4)
    report = out / "report.html"
    with sparing(out, [path.name for path in (model, compiled, decisions, report)]):
        _announce(f"train {first} {second} --preset ecog --out {model}")
        training.train([first, second], model, preset="ecog")
        _announce(f"compile {model} --out {compiled}")
        compiling.compile_model(model, compiled)
        _announce(f"decode {compiled} {third} --out {decisions}")
        decoding.decode(compiled, third, decisions)
        _announce(f"evaluate {compiled} {third}")
        decoding.evaluate(compiled, [third])
        _announce(f"verify {compiled} {third} --blocks {_DEMO_BLOCKS} --report {report}")
        verdict = checking.show_verdict(compiled, third, _DEMO_BLOCKS, report)
    if not verdict["passed"] and verdict["status"] != NOT_RUN:
        raise typer.Exit(1)
    results.print(f"Open {report} for pictures, latency and energy.")
    if verdict["status"] == NOT_RUN and "fixed/lava" in pairs_not_run(verdict):
        results.print(f"The graph for the chip is not verified yet. For that, run {SETUP_COMMAND} and the demo again.")


def _announce(command: str) -> None:
    results.print(f"\n$ corticube {command}", style="bold")
