"""One reader per family of formats."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from corticube.data.reading.formats import (
    arrays,
    bci2000,
    brainvision,
    edf,
    eeglab,
    gdf,
    nwb,
    spike_lists,
    streams,
    text_tables,
    vendors,
)
from corticube.data.reading.formats import mne_files as by_mne
from corticube.data.reading.formats.signatures import first_bytes, other_folder, other_kind
from corticube.data.reading.options import ReadOptions
from corticube.data.reading.signals import Signals
from reference.errors import CorticubeError, InputError, InputWarning

Reader = Callable[[Path, ReadOptions], Signals]
_READERS: dict[str, Reader] = {
    ".edf .bdf .rec": edf.open_edf,
    ".vhdr .ahdr": brainvision.open_brainvision,
    ".fif .fif.gz": by_mne.open_fif,
    ".gdf": gdf.open_gdf,
    ".set": eeglab.open_eeglab,
    ".xdf .xdfz": streams.open_xdf,
    ".nwb": nwb.open_nwb,
    ".mat .npz .npy .h5 .hdf5": arrays.open_arrays,
    ".csv .tsv .txt": text_tables.open_table,
    ".ns1 .ns2 .ns3 .ns4 .ns5 .ns6": vendors.open_blackrock,
    ".nev": vendors.open_nev,
    ".plx": vendors.PLEXON,
    ".nex": vendors.NEUROEXPLORER,
    ".smr": vendors.SPIKE2,
    ".rhd .rhs": vendors.INTAN,
    ".trc": vendors.MICROMED,
    ".abf": vendors.AXON,
    ".cnt": by_mne.open_neuroscan,
    ".cdt .cdt.dpa .cdt.dpo .cdt.cef .dap .rs3 .cef": by_mne.CURRY,
    ".raw .egi": by_mne.EGI,
    ".lay": by_mne.PERSYST,
    ".data": by_mne.NICOLET,
    ".ncs": by_mne.open_neuralynx,
    ".nedf": by_mne.NEDF,
    ".nxe": by_mne.open_eximia,
    ".sqd .con": by_mne.KIT,
    ".snirf": by_mne.SNIRF,
    ".hdr": by_mne.NIRX,
    ".asc": by_mne.EYELINK,
}
_CHOOSING = (arrays.open_arrays, nwb.open_nwb, streams.open_xdf)  # among several signals, by --variable
_FOLDERS: dict[str, Reader] = {".mff": by_mne.EGI_MFF, ".ds": by_mne.CTF, ".mefd": by_mne.MEF}
# Formats that share an ending are told apart by their first bytes, or by a file that lies beside them.
_BY_CONTENT: list[tuple[str, bytes, Reader]] = [
    (".dat", rb"BCI2000V=|HeaderLen=", bci2000.open_bci2000),
    (".eeg", rb"(EEG|QI|DAE)-\d", by_mne.open_nihon_kohden),
    (".cnt", rb"RIFF|RF64", by_mne.ANT),
    (".txt", rb"BOXY", by_mne.BOXY),
    (".csv", rb"Header,*\s+File Version", by_mne.HITACHI),
]
_BY_COMPANION: list[tuple[str, str, Reader]] = [
    (".dat", "{stem}.dap", by_mne.CURRY),
    (".bin", "{stem}.txt", by_mne.ARTEMIS),
    (".bin", "{stem}.json", by_mne.FIL),
]


def open_signals(path: Path, options: ReadOptions) -> Signals:
    """Open a file with its format's reader, and turn any library's failure into a message for the user."""
    reader = _reader(path)
    if path.suffix.lower() == ".npy" and options.variable != path.stem:  # it has one array, which has no name
        options = replace(options, variable=None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            signals = reader(path, options)
        except Exception as error:  # the formats' libraries raise many kinds
            if kind := path.is_file() and other_kind(path, unknown_ending=False):
                raise InputError(kind) from error
            if isinstance(error, CorticubeError):
                raise
            raise InputError(_unreadable(path, error)) from error
    for warning in caught:
        # Other libraries' warnings can quote a header's patient fields, so only ours are passed on.
        if warning.category is InputWarning:
            warnings.warn(warning.message, stacklevel=2)
    if not signals.channels:
        raise InputError(f"{path} holds no signal.")
    if options.variable and reader in _CHOOSING:
        signals = replace(signals, heeded=signals.heeded | {"variable"})
    return replace(signals, files=[path, *signals.files])


def _reader(path: Path) -> Reader:
    """Return the reader for a file or folder, or refuse it with advice."""
    if spike_lists.is_phy(path):
        return spike_lists.open_phy
    if path.is_dir():
        return _folder_reader(path)
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    if path.parent.suffix.lower() in _FOLDERS:
        raise InputError(f"{path} is only part of a recording. Give the folder {path.parent}.")
    try:
        start = first_bytes(path)
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}.") from error
    if reader := _file_reader(path, start):
        return reader
    known = dict.fromkeys([*" ".join(_READERS).split(), *(ending for ending, _, _ in _BY_CONTENT), *_FOLDERS])
    raise InputError(
        other_kind(path, unknown_ending=True)
        or f"{path} cannot be read as a recording. The known kinds are: {' '.join(known)}."
    )


def _folder_reader(path: Path) -> Reader:
    """Return the reader for a folder that is one recording, and refuse any other folder."""
    if reader := _FOLDERS.get(path.suffix.lower()):
        return reader
    if any(path.glob("*.ncs")):
        return by_mne.open_neuralynx
    raise InputError(
        other_folder(path)
        or f"{path} is a folder. Give a recording in it, a folder that ends in {', '.join(_FOLDERS)}, "
        "or Kilosort's, with spike_times.npy and spike_clusters.npy."
    )


def _file_reader(path: Path, start: bytes) -> Reader | None:
    """Find a file's reader by its first bytes, or else by a file beside it, or else by its name."""
    name = path.name.lower()
    ending = path.suffix.lower()
    for shared_ending, pattern, reader in _BY_CONTENT:
        if ending == shared_ending and re.match(pattern, start):
            return reader
    for shared_ending, companion, reader in _BY_COMPANION:
        if ending == shared_ending and path.with_name(companion.format(stem=path.stem)).is_file():
            return reader
    for endings, reader in _READERS.items():
        if name.endswith(tuple(endings.split())):
            return reader
    return by_mne.open_bti if re.match(r"[ce],rf", name) else None


def _unreadable(path: Path, error: Exception) -> str:
    if isinstance(error, FileNotFoundError):
        return f"{path} is only part of a recording, and another part is missing. Put it beside it ({error})."
    if isinstance(error, NotImplementedError):
        return f"{path} is a variant of its format that cannot be read ({error}). Export it as EDF or BrainVision."
    if isinstance(error, ImportError) and error.name:
        return f"Reading {path} needs the package {error.name}. Run: pip install {error.name.partition('.')[0]}"
    return f"{path} cannot be read; it may be damaged ({type(error).__name__}: {error})."
