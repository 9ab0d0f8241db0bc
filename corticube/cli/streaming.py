"""`live`, `replay` and `triggers`."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import corticube
from corticube.checking import trigger_scores
from corticube.cli import options
from corticube.cli.reading import PLAIN, Reading
from corticube.cli.terminal import errors, print_json, print_table
from corticube.data.reading.options import ReadOptions
from corticube.decoding.decoder import runtime_of, snapshot_of
from corticube.decoding.modes import make_mode
from corticube.live import replay as replaying
from corticube.live.loop import LiveOptions, run_live
from corticube.live.session import Stimulation
from corticube.support.output import check_destination
from reference.errors import InputError, suggest, warn
from reference.rules import Mode
from reference.trigger import TriggerSettings

_DEFAULT = TriggerSettings()
Cue = Annotated[str, typer.Option(help="The marker that arms the trigger.")]
WindowS = Annotated[float, typer.Option(help="How long a cue keeps it armed.")]
Recent = Annotated[int, typer.Option(help="How many of the latest blocks it looks at.")]
Share = Annotated[float, typer.Option(help="The share of them that must say intent.")]
Wait = Annotated[float, typer.Option(min=0, help="How long to wait for the other side.")]


def live(
    model: options.ModelPath,
    out: Annotated[Path | None, typer.Option(help="A new CSV file for every output.")] = None,
    stream: Annotated[str | None, typer.Option(help="The LSL stream's name. By default the only one.")] = None,
    markers: Annotated[str | None, typer.Option(help="The LSL stream of labels, satisfaction and cues.")] = None,
    unit: Annotated[
        str | None, typer.Option(help="The samples' unit, where the stream states none or a wrong one.")
    ] = None,
    name: Annotated[str, typer.Option(help="The name to publish under.")] = "corticube",
    backend: options.Backend = None,
    feedback: options.Feedback = False,
    adapt: options.Adapt = None,
    checkpoint: Annotated[
        Path | None, typer.Option(help="Save the adapted model here, keeping an earlier file.")
    ] = None,
    checkpoint_s: Annotated[float, typer.Option(min=0.1, help="Seconds of signal between checkpoints.")] = 30.0,
    stimulate_on: Annotated[
        str | None, typer.Option(metavar="STATE", help="Send a trigger when this state is detected.")
    ] = None,
    cue: Cue = "cue",
    window_s: WindowS = _DEFAULT.window_s,
    recent: Recent = _DEFAULT.recent_blocks,
    share: Share = _DEFAULT.share,
    serial: Annotated[str | None, typer.Option(metavar="PORT", help="Also send the trigger to a serial port.")] = None,
    baud: int = 115_200,
    wait_s: Wait = 60.0,
    blocks: Annotated[int | None, typer.Option(min=1, help="Stop after this many decisions.")] = None,
    max_age_ms: Annotated[
        float | None,
        typer.Option(help="An older block is late, and never triggers. By default 2 blocks, or 1 s without a trigger."),
    ] = None,
    hold_dead_channels: options.HoldDead = False,
    host: options.Host = None,
    loihi_gen: options.LoihiGen = None,
) -> None:
    """Decode an LSL stream, and publish the decisions."""
    decoder = corticube.load(model, backend=backend)
    mode = make_mode(snapshot_of(decoder), adapt or (), feedback, hold_dead_channels=hold_dead_channels)
    if ReadOptions(unit=unit).time_unit:
        warn(f"--unit {unit} has no effect: a stream is stamped in seconds. Leave it out.")
        unit = None
    for path, others in ((out, [model]), (checkpoint, [model, out or model])):
        if path:
            check_destination(path, others)
    if out and out.exists():
        raise InputError(f"{out} exists, and a live session cannot be made again. Choose another name.")
    if not markers and (stimulate_on or mode.supervised or mode.reinforcement in ("satisfaction", "td")):
        raise InputError("Labels, satisfaction and cues come from a marker stream. Name it with --markers.")
    if serial and not stimulate_on:
        raise InputError("--serial sends the trigger, so it needs --stimulate-on STATE.")
    if max_age_ms is not None and not max_age_ms > 0:
        raise InputError(f"--max-age-ms must be above 0, not {max_age_ms:g}.")
    stimulation = None
    max_age_s = max_age_ms and max_age_ms / 1000
    if stimulate_on:
        stimulation = Stimulation(_known_state(decoder, stimulate_on), cue, TriggerSettings(window_s, recent, share))
    chosen = LiveOptions(
        stream, markers, unit, name, out, checkpoint, checkpoint_s, stimulation, serial, baud, wait_s, blocks, max_age_s
    )
    run_live(decoder, mode, chosen, errors)


def replay(
    recording: options.RecordingPath,
    name: Annotated[str, typer.Option(help="The stream's name. Its markers are NAME-markers.")] = "replay",
    speed: Annotated[float, typer.Option(min=0.01, max=100, help="1 is real time.")] = 1.0,
    chunk: Annotated[int | None, typer.Option(min=1, help="Samples sent at a time. By default 10 ms of them.")] = None,
    wait_s: Wait = 60.0,
    reading: Reading = PLAIN,
) -> None:
    """Play a recording and its events over LSL."""
    (source,) = reading.open([recording])
    errors.print(f"Offering {name} and {replaying.marker_stream(name)}. Playing starts when something listens.")
    replaying.replay(source, name, speed, chunk or max(1, round(source.rate_hz / 100)), wait_s)


def triggers(
    model: options.ModelPath,
    recording: options.RecordingPath,
    stimulate_on: Annotated[str, typer.Option(metavar="STATE", help="The state that means intent.")],
    cue: Cue = "cue",
    onset: Annotated[str, typer.Option(help="The event that marks a movement's onset.")] = "onset",
    peak_channels: Annotated[
        str | None, typer.Option(help="Where to find the peak negativity, as in C1,C3,Cz.")
    ] = None,
    inverted: Annotated[bool, typer.Option("--inverted", help="The recording's polarity is inverted.")] = False,
    window_s: WindowS = _DEFAULT.window_s,
    recent: Recent = _DEFAULT.recent_blocks,
    share: Share = _DEFAULT.share,
    as_json: options.Json = False,
    reading: Reading = PLAIN,
) -> None:
    """Score the stimulation trigger on recorded trials."""
    decoder = corticube.load(model)
    peaked = peak_channels.split(",") if peak_channels else []
    (source,) = reading.open([recording], [*decoder.channels, *peaked])
    state = _known_state(decoder, stimulate_on)
    cues_s = trigger_scores.times_of(source, cue)
    onsets_s = trigger_scores.onsets_after(cues_s, trigger_scores.times_of(source, onset))
    peaks_s = trigger_scores.peak_negativities(source, peaked, onsets_s, inverted) if peaked else np.nan * onsets_s
    settings = TriggerSettings(window_s, recent, share)
    decisions = list(runtime_of(decoder).stream(source, Mode()))
    trusted = trigger_scores.trusted_blocks(snapshot_of(decoder), source)
    fired_s = trigger_scores.trigger_times(decisions, cues_s, state, settings, trusted)
    scores = trigger_scores.score_triggers(fired_s, onsets_s, peaks_s)
    if as_json:
        print_json(scores)
    else:
        print_table(["score", "value"], ([key.replace("_", " "), value] for key, value in scores.items()))


def _known_state(decoder: corticube.Decoder, state: str) -> str:
    if state not in decoder.states:
        raise InputError(f"The model has no state {state}. {suggest(state, decoder.states)}")
    return state
