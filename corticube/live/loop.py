"""Connects a session to its streams, and runs it until told to stop."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.live import Live

from corticube.decoding.backends import BACKENDS
from corticube.decoding.decoder import Decoder, runtime_of, snapshot_of
from corticube.decoding.runtime import Runtime
from corticube.live import lsl
from corticube.live.checkpoints import Checkpoints, keep_earlier
from corticube.live.publishing import Log, Publisher
from corticube.live.session import LiveSession, Stimulation
from corticube.live.sources import MarkerInlet, SignalInlet, Sources
from corticube.live.status import Alerts, View
from reference.rules import Mode
from reference.session import Truth


@dataclass(frozen=True)
class LiveOptions:
    stream: str | None
    markers: str | None
    unit: str | None
    name: str
    out: Path | None
    checkpoint: Path | None
    checkpoint_s: float
    stimulation: Stimulation | None
    serial: str | None
    baud: int
    wait_s: float
    blocks: int | None
    max_age_s: float | None


def run_live(decoder: Decoder, mode: Mode, options: LiveOptions, console: Console) -> None:
    """Decode a stream and publish each output, until Ctrl-C or until the number of blocks in `options`."""
    model = snapshot_of(decoder)
    clock = lsl.library().local_clock
    signals = SignalInlet(options.stream, model, options.unit)
    markers = MarkerInlet(options.markers) if options.markers else None
    _warm_up(decoder, mode)
    with contextlib.ExitStack() as stack:
        stack.enter_context(decoder)
        sources = Sources(signals, markers, stack.enter_context(_stop_on_signals()))
        publisher = Publisher(stack, model, options.name, bool(options.stimulation), options.serial, options.baud)
        if options.checkpoint and (kept := keep_earlier(options.checkpoint)):
            console.print(
                f"{options.checkpoint} exists, and is kept as {kept}. This session starts from the model that you "
                f"named. To go on from the earlier one, name {kept} as the model."
            )
        console.print(f"Looking for {options.stream or 'a stream of samples'}.")
        if not sources.connect(options.wait_s):
            return
        console.print(f"Decoding {signals.name}, and publishing as {options.name}. Ctrl-C ends it.")
        session = LiveSession(decoder, mode, options.stimulation, clock, options.max_age_s)
        log = Log(stack, model, options.out) if options.out else None
        checkpoints = options.checkpoint and Checkpoints(decoder, options.checkpoint, options.checkpoint_s)
        if checkpoints:
            stack.callback(checkpoints.close)
        view = View(console, runtime_of(decoder).drift)
        alerts = Alerts(session)
        decoded = 0
        stack.callback(lambda: console.print(view.summary(), *alerts.summary(), sep="\n"))
        if console.is_terminal:
            stack.enter_context(Live(view, console=console, refresh_per_second=4, transient=True))
        for output in sources.outputs(session):
            publisher.publish(output)
            latency_ms = None if output.taken_s is None else 1000 * (clock() - output.taken_s)
            if log:
                log.add(output, latency_ms)
            view.add(output, latency_ms)
            alerts.add(output, latency_ms)
            if checkpoints and output.decision:
                checkpoints.tick(output.time_s)
            decoded += output.decision is not None
            if decoded == options.blocks:
                return


def _warm_up(decoder: Decoder, mode: Mode) -> None:
    """Load the kernels by decoding noise with a copy of the decoder. That takes longer than a block may wait."""
    noise = np.random.default_rng(0).standard_normal((2, decoder.block_samples, len(decoder.channels)))
    if BACKENDS[decoder.backend].jitted:
        truth = Truth(0 if decoder.states else None, satisfied=False)
        Runtime(snapshot_of(decoder), decoder.backend, quiet=True).decode(noise, [truth] * 2, mode)


@contextlib.contextmanager
def _stop_on_signals() -> Iterator[threading.Event]:
    """Yield an event that Ctrl-C and SIGTERM set.

    The loop then ends between two blocks, so that the last checkpoint never holds half an update.
    """
    stop = threading.Event()
    interval_s = sys.getswitchinterval()
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in (signal.SIGINT, signal.SIGTERM)}
    # The checkpoint's thread may hold Python's lock this long, each time that the loop needs it.
    sys.setswitchinterval(0.0001)
    try:
        yield stop
    finally:
        sys.setswitchinterval(interval_s)
        for number, handler in before.items():
            signal.signal(number, handler)
