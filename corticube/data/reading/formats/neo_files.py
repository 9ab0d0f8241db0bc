"""What differs between the makers' files that Neo opens: their segments, and how to ask for all of a segment."""

from typing import Any

from corticube.data.reading.formats.private_names import private

# The names of Neo's readers, without their ending.
AXON = "Axon"
BLACKROCK = "Blackrock"
INTAN = "Intan"
MICROMED = "Micromed"
NEUROEXPLORER = "NeuroExplorer"
PLEXON = "Plexon"
SPIKE2 = "Spike2"
_FOREVER_S = 1e9
_INTAN_TEMPERATURE = 20  # Neo's type for that signal


def reader_of(rawio: Any, maker: str) -> Any:
    """Return the class in `neo.rawio` that reads this maker's files."""
    reader = getattr(rawio, f"{maker}RawIO")
    return _without_temperature(reader) if maker == INTAN else reader


def _without_temperature(reader: Any) -> Any:
    """Hide Intan's temperature sensors from Neo, which steps over their samples but fails to list them."""

    class IntanRawIO(reader):
        def __setattr__(self, name: str, value: Any) -> None:
            if name == "_ordered_channel_info":
                value = [channel for channel in value if channel["signal_type"] != _INTAN_TEMPERATURE]
            super().__setattr__(name, value)

    return IntanRawIO


def maker_of(file: Any) -> str:
    """Return the maker whose reader opened the file."""
    return type(file).__name__.removesuffix("RawIO")


def segments_of(file: Any) -> range:
    """Return the numbers of the file's segments of samples."""
    return range(file.segment_count(0))


def stamped_segments(file: Any) -> range:
    """Return the segments to ask for spikes and events. Spike2's are picked by time alone, so one gives them all."""
    return range(1) if maker_of(file) == SPIKE2 else segments_of(file)


def limits_s(file: Any, segment: int) -> tuple[float, ...]:
    """Return the times between which to ask for a segment's spikes or events, so that none is lost.

    Left to itself, Neo stops at Plexon's last data block and at Spike2's last sample, and may round away the first or
    last spike of a NEV segment.
    """
    if maker_of(file) in (PLEXON, SPIKE2):
        return 0.0, _FOREVER_S
    return (0.0, file.segment_t_stop(0, segment) + 1) if len(segments_of(file)) > 1 else ()


def spike2_kind(file: Any, channel_id: str) -> int:
    """Return the number by which Spike2 tells what a channel holds."""
    return int(private("neo", file, "_channel_infos", int(channel_id), "kind"))
