"""GDF through MNE, with the units and the event codes that MNE passes over."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from corticube.data.reading.formats.mne_files import MneFormat, opened
from corticube.data.reading.formats.private_names import private
from corticube.data.reading.options import ReadOptions
from corticube.data.reading.signals import FLAGGED, Signals
from corticube.data.reading.units import volts_per
from reference.errors import InputError

_UNIT_OF_GAIN = {1e-6: "uV", 1e-3: "mV"}
_UNIT_OF_CODE = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}
# In GDF's table of event codes: a rejected trial, and the start of a new segment.
_LABEL_OF_CODE = {"1023": FLAGGED, "32766": "boundary"}


def open_gdf(path: Path, options: ReadOptions) -> Signals:
    raw = MneFormat("GDF", "read_raw_gdf").load(path)
    gains = private("mne", raw, "_raw_extras", 0, "units")
    stated = _stated_units(path)
    if len(stated) != len(raw.ch_names):
        raise InputError(f"{path} has {len(stated)} channels, and MNE finds {len(raw.ch_names)}. Export it as EDF.")
    scaled = {name: _UNIT_OF_GAIN.get(gain, "V") for name, gain in zip(raw.ch_names, gains, strict=True)}
    signals = opened(raw, path, options, scaled)
    channels = [
        replace(channel, unit=unit) if channel.unit and volts_per(unit) else channel
        for channel, unit in zip(signals.channels, stated, strict=True)
    ]
    events = [event._replace(label=_LABEL_OF_CODE.get(event.label, event.label)) for event in signals.events]
    return replace(signals, channels=channels, events=events)


def _stated_units(path: Path) -> list[str]:
    """Return the unit that the header states for each channel.

    Version 1 spells them out, and version 2 has codes. Both follow 16 bytes of name and 80 of sensor a channel.
    """
    with path.open("rb") as source:
        header = source.read(256)
        count = int.from_bytes(header[252:254], "little")
        source.seek(256 + 96 * count)
        fields = source.read(8 * count)
    if float(header[4:8]) < 1.9:
        return [bytes(unit).decode("latin-1").strip() for unit in np.frombuffer(fields, "S8")]
    return [_UNIT_OF_CODE.get(code, "") for code in np.frombuffer(fields[6 * count :], "<u2").tolist()]
