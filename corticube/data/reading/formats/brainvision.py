"""BrainVision through MNE, also where the files were renamed, the markers are missing or the recording was paused."""

import contextlib
import itertools
import re
import tempfile
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from corticube.data.markers import ON_CHANNEL
from corticube.data.reading.formats.mne_files import MneFormat, opened
from corticube.data.reading.formats.trials import ending_at_breaks
from corticube.data.reading.options import ReadOptions
from corticube.data.reading.signals import Gap, Signals
from reference.errors import InputError, warn

_SEGMENT = re.compile(r"^Mk\d+=New Segment,[^,]*,\s*(\d+)(?:,[^,]*,[^,]*,\s*(\d{20}))?", re.MULTILINE)
_NO_MARKERS = "Brain Vision Data Exchange Marker File, Version 1.0\n"
_BAD_INTERVAL = re.compile(r"(?im)^(Mk\d+=Bad Interval,[^,\n]*)(,\d+,\d+,(\d+))")  # the last is its channel, or 0
_SAMPLE_ENDINGS = (".eeg", ".dat", ".seg")


def open_brainvision(path: Path, options: ReadOptions) -> Signals:
    import mne

    header = _text(path)
    samples = _part(path, header, "DataFile", _SAMPLE_ENDINGS)
    if samples is None:
        raise InputError(
            f"The samples of {path} are in {_field(header, 'DataFile') or 'a file that it does not name'}, which is "
            f"not beside it. Put that file there, or name it {path.stem}.eeg."
        )
    markers = _part(path, header, "MarkerFile", (".vmrk", ".amrk"))
    if markers is None and (named := _field(header, "MarkerFile")):
        warn(f"{path} is read without events, as its marker file {named} is missing. --events gives a table.")
    marker_text = _text(markers) if markers else _NO_MARKERS
    with tempfile.TemporaryDirectory() as folder:
        raw = _without_markers(header, samples, Path(folder, "header" + path.suffix.lower()))
        copy = Path(folder, "markers.vmrk")
        names = {str(number + 1): f"{ON_CHANNEL}{name}" for number, name in enumerate(raw.ch_names)}
        named = _BAD_INTERVAL.sub(lambda mark: mark[1] + names.get(mark[3], "") + mark[2], marker_text)
        copy.write_text(_as_utf8(named), "utf-8")
        with mne.use_log_level("error"):
            notes = mne.read_annotations(copy, raw.info["sfreq"])
            raw.set_annotations(mne.Annotations(notes.onset, notes.duration, notes.description))
    signals = opened(raw, path, options)
    rate_hz = raw.info["sfreq"]
    gaps = _pauses(marker_text, rate_hz, raw.n_times)
    events = [event for event in signals.events if not event.label.startswith(("New Segment/", "Time 0/"))]
    if _field(header, "SegmentationType").upper() not in ("", "NOTSEGMENTED"):  # trials, cut by Analyzer
        gaps = [Gap(gap.at_s, 0.0) for gap in gaps]
        events = ending_at_breaks(events, gaps, raw.n_times, rate_hz)
    return replace(signals, events=events, gaps=gaps, clock_pauses=True, files=[samples, *filter(None, [markers])])


def _without_markers(header: str, samples: Path, copy: Path) -> Any:
    """Load the recording without its markers, through a corrected `copy` of the header.

    MNE takes the names of the other files from the header alone.
    """
    copy.with_name("none.vmrk").write_text(_NO_MARKERS)
    parts = f"\nDataFile={samples.absolute()}\nMarkerFile=none.vmrk"
    text = re.sub(r"(?im)^(DataFile|MarkerFile)\s*=.*\n?", "", _as_utf8(header))
    text = re.sub(r"(?im)^\[Common Infos\]", lambda title: title[0] + parts, text)
    # MNE takes a channel for no voltage if its unit has the Greek letter.
    copy.write_text(text.replace(",\N{GREEK SMALL LETTER MU}V", ",\N{MICRO SIGN}V"), "utf-8")
    return MneFormat("BrainVision", "read_raw_brainvision").load(copy)


def _part(path: Path, header: str, key: str, endings: tuple[str, ...]) -> Path | None:
    """Return the file that the header names. If that is gone, or another header's, return that of its own name."""
    stated = _field(header, key).replace("\\", "/").replace("$b", path.stem)
    named = path.parent / stated
    spellings = [form for ending in (named.suffix if stated else "", *endings) for form in (ending, ending.upper())]
    own = next(filter(Path.is_file, (path.with_suffix(ending) for ending in spellings if ending)), None)
    if named.is_file() and (own is None or own.samefile(named) or not named.with_suffix(path.suffix).is_file()):
        return named
    if own and stated:
        warn(f"{path} names {stated}, and seems to have been renamed. {own.name} beside it is read instead.")
    return own or next(filter(Path.is_file, [path.with_name(named.name)] if stated else []), None)


def _pauses(markers: str, rate_hz: float, count: int) -> list[Gap]:
    """Return a gap at the start of each segment after the first. Its length is known if both segments are dated."""
    starts = {0: None} | {max(0, int(position) - 1): _date(date) for position, date in _SEGMENT.findall(markers)}
    gaps = []
    for before, start in itertools.pairwise(sorted(sample for sample in starts if sample < count)):
        earlier, later = starts[before], starts[start]
        if not (earlier and later):
            gaps.append(Gap(start / rate_hz, 0.0))
        elif lost := round((later - earlier).total_seconds() * rate_hz) - (start - before):
            gaps.append(Gap(start / rate_hz, max(0, lost) / rate_hz))
    return gaps


def _date(digits: str) -> datetime | None:
    with contextlib.suppress(ValueError):
        return datetime.strptime(digits, "%Y%m%d%H%M%S%f")
    return None


def _field(header: str, key: str) -> str:
    found = re.search(rf"(?im)^{key}[ \t]*=(.*)", header)
    return found[1].strip() if found else ""


def _text(path: Path) -> str:
    """Decode a header or marker file. The format knows UTF-8 and Windows' code page, and files may misstate theirs."""
    content = path.read_bytes().replace(b"\r\n", b"\n")
    for encoding in (_field(content.decode("latin-1"), "Codepage").replace("UTF-8", ""), "utf-8-sig", "cp1252"):
        with contextlib.suppress(UnicodeDecodeError, LookupError):
            return content.decode(encoding)
    return content.decode("latin-1")


def _as_utf8(text: str) -> str:
    return re.sub(r"(?im)^Codepage\s*=.*", "Codepage=UTF-8", text)
