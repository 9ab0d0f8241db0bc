"""What one block costs in time and energy."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from compile.placement.limits import Board, describe_board
from corticube.checking.profile import host
from corticube.checking.profile.chip import model_chip, probe_board
from corticube.checking.profile.comparison import compare, with_microcontroller
from corticube.checking.profile.microcontroller import profile_microcontroller
from corticube.checking.profile.timing import STEP, Timings, runtime_beside_chip, time_blocks, time_runtime
from corticube.checking.profile.workload import count_workload
from corticube.data.reading import Source, as_recording
from corticube.data.recording import restart_blocks
from corticube.decoding.backends import BACKENDS, FIXED
from corticube.decoding.decoder import Decoder, snapshot_of
from corticube.decoding.runtime import blocks_of
from corticube.model import Model, integer_network
from corticube.model.compiling import networks_of
from profiling import chip_model
from profiling.capacity import find_capacity
from profiling.coefficients import replace_coefficients
from profiling.figures import latency_figures, measured, modelled
from reference.arrays import Floats
from reference.errors import InputError
from reference.frontend.stage import FrontEnd
from reference.rules import Mode
from reference.session import UNKNOWN, Session, Truth


def profile(
    decoder: Decoder, recording: Source, *, blocks: int | None = None, coefficients: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Time a compiled decoder on its backend, count its operations, and model their cost on Loihi 2.

    Chip, link and host together are compared with the host alone and with a microcontroller, under ``["system"]``.
    `blocks` is 500 by default, and fewer on `lava` and `loihi2`; NeuroBench's counts then cover the whole recording,
    as they do in `compare`. `coefficients` replaces entries of the table of costs, and may be a whole board file.
    Returns what ``corticube profile --json`` prints.
    """
    return profile_with_timings(decoder, recording, blocks, coefficients)[0]


def profile_with_timings(
    decoder: Decoder, recording: Source, blocks: int | None, coefficients: Mapping[str, Any] | None
) -> tuple[dict[str, Any], dict[str, Timings]]:
    """Return the result of `profile`, and the times of the single blocks in each mode."""
    stated = coefficients or {}
    model = snapshot_of(decoder).at_rest()
    backend = decoder.backend
    table = replace_coefficients(stated)
    for member in model.members.values():
        integer_network(member, "profile")
    count = BACKENDS[backend].profiled_blocks if blocks is None else max(blocks, 0)
    source = as_recording(recording, model.channels)
    length = model.timing.block_samples
    stream = blocks_of(model, source)
    samples = list(itertools.islice(stream, count))
    if len(samples) < 2:
        raise InputError("Profiling needs at least 2 blocks, since the first counts as start-up.")
    timings = _time_modes(model, backend, samples)
    memory_mb = host.peak_memory_mb()
    on_fixed = dict(timings) if backend == FIXED else _time_modes(model, FIXED, samples)
    on_fixed["beside_chip"] = time_runtime(
        runtime_beside_chip(model, samples), "Timing the host's part", samples, [UNKNOWN] * len(samples), Mode()
    )
    alone = on_fixed["inference"]
    metered = host.measure_power(alone.host_energy_j, alone.metered_s, alone.cpu_s[STEP])
    table |= {name: coefficient for name, coefficient in metered.items() if name not in stated}
    limits = {name: value for name, value in stated.items() if name in Board.model_fields}
    chip = describe_board("one chip", limits | {"chips": 1})
    found = model_chip(model, samples, table, chip)
    capacity = find_capacity(networks_of(model), model.timing, chip)
    if BACKENDS[backend].on_board:
        found |= probe_board(model, samples, capacity, stated.get("chips"))
    unlabelled = [UNKNOWN] * (source.sample_count // length)
    whole = Session(lambda: itertools.chain(samples, stream), unlabelled, restart_blocks(source, length))
    counted = _neurobench(model, whole if blocks is None else whole.excerpt(0, len(samples)), whole=blocks is None)

    basis = f"the {backend} backend on {host.processor()}"
    energy_j = timings["inference"].host_energy_j
    latency: dict[str, Any] = {"startup": measured(1000 * timings["inference"].startup_s, "ms", basis)}
    for mode, mode_timings in timings.items():
        stages = sorted(mode_timings.times_s.items(), key=lambda stage: stage[0] != STEP)
        latency[mode] = {stage: latency_figures(times, model.timing.block_s, basis) for stage, times in stages}
    host_energy = (
        measured(None, "mJ", "unavailable: this machine has no readable RAPL counter")
        if energy_j is None
        else measured(1000 * energy_j, "mJ", f"RAPL, whole CPU packages, during inference in {basis}")
    )
    peak = measured(memory_mb, "MB", "resident memory of this process, without Lava's children")
    sections = {
        "backend": backend,
        "blocks": len(samples) - 1,
        "block_ms": 1000 * model.timing.block_s,
        "latency": latency | found["latency"] | _signal_delays(model),
        "energy": found["energy"] | {"host": host_energy},
        "operations": counted["operations"] | found["operations"],
        "memory": {"peak": peak} | counted["memory"],
        "coefficients": {name: coefficient.model_dump() for name, coefficient in table.items()},
    }
    truths = [made_up_truth(model, block) for block in range(len(samples))]
    third = profile_microcontroller(model, samples, truths, table, all_blocks=blocks is not None)
    system = with_microcontroller(compare(sections, on_fixed, capacity, table, host.processor()), third, capacity)
    system |= found["traffic"]
    return sections | {"system": system}, timings


def _neurobench(model: Model, session: Session, whole: bool) -> dict[str, dict[str, Any]]:
    workload = count_workload(model, FIXED, [session])
    basis = f"by NeuroBench's rule, in the fixed backend, on {'the whole recording' if whole else 'the timed blocks'}"
    names = ("effective_operations", "effective_macs", "effective_acs", "dense_synaptic_operations")
    rate = measured(workload.execution_rate_hz, "Hz", "blocks per second of signal")
    footprint = measured(workload.footprint_bytes, "bytes", "by NeuroBench's rule, in the fixed backend's words")
    return {
        "operations": {name: measured(getattr(workload, name), "per block", basis) for name in names}
        | {"execution_rate_hz": rate},
        "memory": {"footprint_bytes": footprint},
    }


def _time_modes(model: Model, backend: str, samples: Sequence[Floats]) -> dict[str, Timings]:
    timings = {"inference": time_blocks(model, backend, samples, [UNKNOWN] * len(samples), Mode())}
    if not model.has_frozen_readouts:
        updates = [made_up_truth(model, block) for block in range(len(samples))]
        timings["learning"] = time_blocks(model, backend, samples, updates, Mode(supervised=True))
    return timings


def made_up_truth(model: Model, block: int) -> Truth:
    """Make up the labels of one block, for timing a decoder that learns.

    Learning takes the same time whatever the labels say, so the recording needs none.
    """
    truth = Truth(block % len(model.states) if model.states else None, satisfied=bool(block % 3))
    return replace(truth, trajectory=model.targets.trajectory_centre) if model.trajectory else truth


def _signal_delays(model: Model) -> dict[str, Any]:
    frontends = (FrontEnd(model.settings.frontend, model.timing, member.frontend) for member in model.members.values())
    filters_ms = 1000 * np.concatenate([frontend.transform.delays_s() for frontend in frontends])
    pipeline_ms = 1000 * chip_model.pipeline_delay_s(model.timing)
    return {
        "signal_delay_filters": modelled(
            filters_ms.min(), filters_ms.max(), "ms", "group delay, fastest to slowest filter"
        ),
        "signal_delay_pipeline": modelled(pipeline_ms, pipeline_ms, "ms", "the cube's input delay and handover steps"),
    }
