"""The formats that are handed to MNE."""

import contextlib
import importlib.util
import io
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from corticube.data.reading.formats.mne_objects import from_mne
from corticube.data.reading.options import ReadOptions
from corticube.data.reading.signals import BRAIN, Signals, kind_of_name
from corticube.data.recording import Event
from reference.errors import InputError, warn

_NIHON_KOHDEN_OTHERS = re.compile(r"(DC|NA|X)\d|\$|Z$")


@dataclass(frozen=True)
class MneFormat:
    title: str
    function: str  # in mne.io
    unit: str | None = None  # of the format's numbers, where MNE does not keep it
    package: str | None = None  # that MNE needs for this format, and does not install
    arguments: Mapping[str, Any] = field(default_factory=dict)

    def __call__(self, path: Path, options: ReadOptions) -> Signals:
        held = self.load(path)
        units = dict.fromkeys(held.ch_names, self.unit) if self.unit else None
        return opened(held, path, options, units)

    def load(self, path: Path) -> Any:
        import mne

        if not hasattr(mne.io, self.function):
            raise InputError(
                f"{path} is in the {self.title} format, which MNE {mne.__version__} cannot read. "
                "Run: pip install --upgrade mne"
            )
        if self.package and not importlib.util.find_spec(self.package):
            raise InputError(
                f"{path} is in the {self.title} format, which MNE reads only with the package {self.package}. "
                f"Run: pip install {self.package}"
            )
        # Some readers print whatever the log level, and one of them a patient's date of birth.
        with contextlib.redirect_stdout(io.StringIO()), mne.use_log_level("error"):
            return getattr(mne.io, self.function)(path, **self.arguments)


def opened(held: Any, path: Path, options: ReadOptions, units: Mapping[str, str] | None = None, **more: Any) -> Signals:
    """Turn an MNE object into signals, and tell the kinds of its brain channels by their names.

    This is for formats in which MNE takes nearly every channel for EEG.
    """
    signals = from_mne(held, str(path), units, options.unit is not None, **more)
    channels = [
        replace(channel, kind=kind_of_name(channel.name)) if channel.kind == BRAIN else channel
        for channel in signals.channels
    ]
    return replace(signals, channels=channels, files=_files(held))


def _files(held: Any) -> list[Path]:
    return [Path(file) for file in getattr(held, "filenames", ()) if file]


def open_fif(path: Path, options: ReadOptions) -> Signals:
    import mne

    try:
        held = mne.io.read_raw_fif(path, allow_maxshield="yes", verbose="error")
    except ValueError:
        content = mne.what(path)
        if content in ("raw", "unknown"):
            raise
        if content != "epochs":
            raise InputError(
                f"{path} holds MNE's {content} data, not a recording. Give the raw or epochs file that it came from."
            ) from None
        held = mne.read_epochs(path, proj=False, verbose="error")
    return replace(from_mne(held, str(path), unit_given=options.unit is not None), files=_files(held))


def open_nihon_kohden(path: Path, options: ReadOptions) -> Signals:
    raw = MneFormat("Nihon Kohden", "read_raw_nihon").load(path)
    # MNE goes by single letters anywhere in a name, and so takes CZ for no electrode.
    mistaken = {
        name: "eeg"
        for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
        if kind in ("misc", "bio") and not _NIHON_KOHDEN_OTHERS.match(name)
    }
    raw.set_channel_types(mistaken, on_unit_change="ignore", verbose="error")
    units = {name: "mV" if name.startswith(("DC", "Mark")) else "uV" for name in raw.ch_names}
    return opened(raw, path, options, units)


def open_plain_blackrock(path: Path, options: ReadOptions) -> Signals:
    """Open an NSx file through MNE. That fills a pause with zeros and marks all but the first, which is mended here."""
    signals = MneFormat("Blackrock", "read_raw_nsx")(path, options)
    step_s = 1 / signals.channels[0].rate_hz
    events = [Event(at - step_s, span + step_s, label) for at, span, label in signals.events]
    return replace(signals, events=events, tracks_in_volts=True)


def open_neuroscan(path: Path, options: ReadOptions) -> Signals:
    """Open a Neuroscan file, and tell the width of its samples by their values if need be.

    Its header does not state the width, and MNE gives up where the sizes there do not tell.
    """
    reader = MneFormat("Neuroscan", "read_raw_cnt", "uV")
    try:
        return reader(path, options)
    except RuntimeError as error:
        if "data_format" not in str(error):
            raise
    channels = int(np.fromfile(path, "<u2", 1, offset=370)[0])
    halves = np.abs(np.fromfile(path, "<i2", 1 << 17, offset=900 + 75 * channels) + 0.5)
    # The upper half of a 32-bit sample holds little but its sign.
    bits = 32 if 8 * np.median(halves[1::2]) < np.median(halves[::2]) else 16
    signals = replace(reader, arguments={"data_format": f"int{bits}"})(path, options)
    warn(f"The header of {path} does not tell the width of its samples. By their values it is {bits} bits.")
    return signals


def open_eximia(path: Path, options: ReadOptions) -> Signals:
    """Open a Nexstim eXimia file, whose samples MNE leaves in microvolts."""
    signals = MneFormat("Nexstim eXimia", "read_raw_eximia")(path, options)
    return replace(signals, channels=[replace(channel, unit=channel.unit and "uV") for channel in signals.channels])


def open_neuralynx(path: Path, options: ReadOptions) -> Signals:
    """Open a Neuralynx folder, given it or any file in it. A file is one channel."""
    reader = MneFormat("Neuralynx", "read_raw_neuralynx", "uV", "neo")
    return reader(path if path.is_dir() else path.parent, options)


def open_bti(path: Path, options: ReadOptions) -> Signals:
    arguments = {"config_fname": path.with_name("config"), "head_shape_fname": None}
    return MneFormat("4D Neuroimaging", "read_raw_bti", arguments=arguments)(path, options)


ANT = MneFormat("ANT Neuro", "read_raw_ant", "uV", "antio")
ARTEMIS = MneFormat("Artemis 123", "read_raw_artemis123")
BOXY = MneFormat("ISS BOXY", "read_raw_boxy")
CTF = MneFormat("CTF", "read_raw_ctf")
CURRY = MneFormat("Curry", "read_raw_curry", package="curryreader")
EGI = MneFormat("EGI simple binary", "read_raw_egi", "uV")
EGI_MFF = MneFormat("EGI MFF", "read_raw_egi", "uV", "defusedxml")
EYELINK = MneFormat("EyeLink", "read_raw_eyelink", package="pandas")
FIL = MneFormat("FIL OPM", "read_raw_fil")
HITACHI = MneFormat("Hitachi", "read_raw_hitachi")
KIT = MneFormat("KIT", "read_raw_kit")
MEF = MneFormat("MEF3", "read_raw_mef", package="pymef")
NEDF = MneFormat("Neuroelectrics", "read_raw_nedf", package="defusedxml")
NICOLET = MneFormat("Nicolet", "read_raw_nicolet", "uV", arguments={"ch_type": "eeg"})
NIRX = MneFormat("NIRx", "read_raw_nirx")
PERSYST = MneFormat("Persyst", "read_raw_persyst", "uV")
SNIRF = MneFormat("SNIRF", "read_raw_snirf")
