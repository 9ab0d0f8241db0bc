"""EDF, EDF+ and BDF.

MNE closes the gaps of EDF+D and resamples mixed rates without a word, and edfio maps the whole file into memory.
So this reads the records itself, and the tests hold it against both. It never decodes the patient field.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from corticube.data.reading.options import ReadOptions
from corticube.data.reading.signals import TRIGGER, Channel, Gap, Signals, gaps_in, kind_of_name
from corticube.data.recording import Event
from reference.arrays import Array, Floats
from reference.errors import InputError, warn

# In the recording field of the header.
SIMULATION_MARK = "simulated_by_corticube"
_FIELD_BYTES = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "low": 8,
    "high": 8,
    "digital_low": 8,
    "digital_high": 8,
    "filter": 80,
    "samples": 8,
}
# Files that get this ending too, by their first bytes.
_NAMESAKES = {
    b"SR_RESEARCH": "is an EyeLink eye tracker's file, which holds no brain signal. Give the amplifier's recording.",
    b"GDF ": "is a GDF file. Give it the ending .gdf.",
}
# In BioSemi's Status channel. The others are the trigger inputs, and the amplifier's own flags.
_CODE_BITS, _NEW_EPOCH_BIT, _SPEED_BITS = 0xFFFF, 1 << 16, 0x2E0000
_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14(.*?)\x00", re.DOTALL)


def is_simulated(path: Path) -> bool:
    with path.open("rb") as file:
        return SIMULATION_MARK.encode() in file.read(256)


def _text(field: bytes) -> str:
    if field.startswith(b"\x83\xca"):  # a mu in Shift JIS, from Nihon Kohden's systems
        return "u" + _text(field[2:])
    try:
        return field.decode("utf-8").strip(" \0")
    except UnicodeDecodeError:
        return field.decode("latin-1").strip(" \0")


def _number(path: Path, what: str, field: bytes) -> float:
    try:
        if np.isfinite(value := float(_text(field).replace(",", "."))):
            return value
    except ValueError:
        pass
    raise InputError(
        f"{path} is damaged or no EDF: its header's field '{what}' is not a number. "
        "If it is of another format, give it that format's ending."
    )


@dataclass(frozen=True)
class _Records:
    path: Path
    start: int
    sample_bytes: int
    edges: Array  # where each signal begins in a record, in bytes; the last is the record's length

    def raw(self, first: int, count: int) -> Array:
        length = int(self.edges[-1])
        return np.fromfile(self.path, np.uint8, count * length, offset=self.start + first * length).reshape(
            count, length
        )

    def digital(self, records: Array, signal: int) -> Array:
        return self.integers(np.ascontiguousarray(records[:, self.edges[signal] : self.edges[signal + 1]]))

    def integers(self, stored: Array) -> Array:
        part = stored.reshape(-1, self.sample_bytes)
        if self.sample_bytes == 2:
            return part.view("<i2").ravel()
        return np.pad(part, ((0, 0), (1, 0))).view("<i4").ravel() >> 8

    def bytes_of(self, signal: int, count: int) -> list[bytes]:
        with self.path.open("rb", buffering=0) as file:
            found = []
            for record in range(count):
                file.seek(self.start + record * int(self.edges[-1]) + int(self.edges[signal]))
                found.append(file.read(int(self.edges[signal + 1] - self.edges[signal])))
        return found


def open_edf(path: Path, _: ReadOptions) -> Signals:
    """Open an EDF or BDF file with its annotations and gaps. The samples stay in the file until they are asked for."""
    header, fields = _read_header(path)
    count = len(fields["label"])
    low, high, digital_low, digital_high, samples = (
        np.array([_number(path, name, field) for field in fields[name]])
        for name in ("low", "high", "digital_low", "digital_high", "samples")
    )
    record_s = _number(path, "record duration", header[244:252])
    names = [_text(field) for field in fields["label"]]
    notes, kept = _annotations_and_signals(path, names)
    if not kept or record_s <= 0 or samples.min() < 1:
        raise InputError(f"{path} holds no signal, or its header is damaged.")
    sample_bytes = 3 if header[0] == 255 else 2
    records = _Records(
        path, 256 * (count + 1), sample_bytes, np.append(0, np.cumsum(samples.astype(int) * sample_bytes))
    )
    whole = _count_records(records, int(_number(path, "number of records", header[236:244])), record_s)
    # A physical maximum below the minimum is legal, and gives a negative gain.
    gains = (high - low) / np.where(digital_high == digital_low, 1, digital_high - digital_low)
    units = [_text(field) for field in fields["unit"]]
    status = [n for n in kept if sample_bytes == 3 and _is_biosemi_status(names[n], gains[n], units[n])]

    def read(rows: Sequence[int], start: int, stop: int) -> Floats:
        per_record = int(samples[kept[rows[0]]])
        first = start // per_record
        stored = records.raw(first, -(-stop // per_record) - first)
        values = np.empty((len(rows), stop - start))
        for row, signal in zip(values, (kept[row] for row in rows), strict=True):
            digital = records.digital(stored, signal)[start - first * per_record :][: stop - start]
            if signal in status:
                row[:] = digital & _CODE_BITS
            else:
                row[:] = (digital - digital_low[signal]) * gains[signal] + low[signal]
        return values

    channels = [_channel(names[n], samples[n] / record_s, whole * int(samples[n]), units[n]) for n in kept]
    events, starts_s = _annotations([records.bytes_of(signal, whole) for signal in notes])
    discontinuous = header[192:197] in (b"EDF+D", b"BDF+D")
    gaps = gaps_in(starts_s, record_s, 0.5 * record_s / samples[kept].max()) if discontinuous else []
    if status and not discontinuous:
        bits = records.integers(np.frombuffer(b"".join(records.bytes_of(status[0], whole)), np.uint8))
        gaps = _pauses(bits, samples[status[0]] / record_s)
    return Signals(str(path), channels, read, events, gaps, simulated=is_simulated(path))


def _read_header(path: Path) -> tuple[bytes, dict[str, list[bytes]]]:
    """Return the header's first 256 bytes, and each of the later fields with an entry for every signal."""
    with path.open("rb") as file:
        header = file.read(256)
        for start, cause in _NAMESAKES.items():
            if header.startswith(start):
                raise InputError(f"{path} {cause}")
        count = max(0, int(_number(path, "number of signals", header[252:256])))
        return header, {name: [file.read(width) for _ in range(count)] for name, width in _FIELD_BYTES.items()}


def _annotations_and_signals(path: Path, names: list[str]) -> tuple[list[int], list[int]]:
    """Return the indices of the signals that hold annotations, and those of the others."""
    notes = [signal for signal, name in enumerate(names) if name in ("EDF Annotations", "BDF Annotations")]
    kept = [signal for signal in range(len(names)) if signal not in notes]
    if notes and not kept:
        raise InputError(f"{path} holds only annotations. Give the file with the signal, and these as --events TABLE.")
    return notes, kept


def _is_biosemi_status(name: str, gain: float, unit: str) -> bool:
    """Return whether a BDF channel holds BioSemi's bits. From other software, "status" may hold scaled numbers."""
    return name.casefold() == "status" and (name == "Status" or gain == 1 or unit.casefold() == "boolean")


def _channel(name: str, rate_hz: float, sample_count: int, unit: str) -> Channel:
    """Describe one signal. A trigger needs no unit, so its empty one does not count as unknown."""
    kind = kind_of_name(name)
    return Channel(name, kind, rate_hz, sample_count, None if kind == TRIGGER and not unit else unit)


def _pauses(status: Array, rate_hz: float) -> list[Gap]:
    """Return a break wherever BioSemi's Status channel raises the bit that says that saving resumes.

    BioSemi's speed never changes, so if those bits do, the channel is not BioSemi's and gives no breaks.
    """
    if np.ptp(status & _SPEED_BITS):
        return []
    return [Gap((last + 1) / rate_hz, 0.0) for last in np.flatnonzero(np.diff(status & _NEW_EPOCH_BIT) > 0).tolist()]


def _count_records(records: _Records, declared: int, record_s: float) -> int:
    """Return how many whole records there are, and warn if the file is cut off.

    A `declared` count of -1 means that the recorder never closed the file.
    """
    stored = (records.path.stat().st_size - records.start) / records.edges[-1]
    whole = int(min(stored, declared) if declared > 0 else stored)
    if whole < 1:
        raise InputError(f"{records.path} is cut off before the end of its first record.")
    if lost_s := ((declared if declared > 0 else stored) - whole) * record_s:
        warn(f"{records.path} is cut off. Its whole records are read ({whole * record_s:g} s); {lost_s:g} s are lost.")
    return whole


def _annotations(signals: list[list[bytes]]) -> tuple[list[Event], Floats]:
    """Return the events, timed from the first record, and the time at which each record states that it starts."""
    firsts = [_ANNOTATION.match(record) for record in signals[0]] if signals else []
    starts_s = np.array([float(first[1]) if first else np.nan for first in firsts])
    origin_s = starts_s[0] if firsts and firsts[0] else 0.0
    events = [
        Event(round(float(onset) - origin_s, 9), float(duration or 0), _text(label))
        for signal in signals
        for record in signal
        for onset, duration, labels in _ANNOTATION.findall(record + b"\0")
        for label in labels.split(b"\x14")
        if label
    ]
    return sorted(events), starts_s
