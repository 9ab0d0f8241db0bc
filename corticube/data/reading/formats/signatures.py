"""Names the kinds of file that are no recording to corticube, and says what to give instead."""

import re
from pathlib import Path

EXPORT = "Export it as EDF, BrainVision or NWB, or in Python give an MNE Raw or a corticube.Recording."
_UNPACK = "Unpack it, and give the recording in it."
_FETCH = "Fetch the recording itself"
# Each is what the file is, and the way on.
_BY_CONTENT = {
    rb"\Z": ("empty", "Copy or download it again."),
    rb"version https://git-lfs": ("a Git LFS pointer", f"{_FETCH}, with git lfs pull."),
    rb"[./]*(git/)?annex/objects/": ("a git-annex pointer", f"{_FETCH}, with datalad get."),
    rb"(?i)\s*<(!doctype html|html)": ("a web page", f"{_FETCH}, not the page that offers it."),
    rb"\x00\x05\x16\x07": ("macOS's note on another file", "Give the file whose name lacks the leading ._"),
    rb"# (Created by Octave|name: )": ("in Octave's text format", "In Octave, save it with save -v7."),
    rb"\x80[\x02-\x05]": ("a Python pickle, which is never loaded", "Save its arrays with numpy.savez."),
}
# What has these first bytes is read under that ending.
_ENDING_OF_CONTENT = {
    rb"0 {7}": ".edf",
    rb"\xffBIOSEMI": ".bdf",
    rb"GDF \d": ".gdf",
    rb"XDF:": ".xdf",
    rb"MATLAB \d\.\d MAT": ".mat .set",
    rb"\x93NUMPY": ".npy",
    rb"\x89HDF": ".h5 .hdf5 .nwb .snirf .mat",
    rb"(\xef\xbb\xbf)?Brain ?Vision.* Header File": ".vhdr .ahdr",
    rb"BCI2000V=": ".dat",
}
_BY_ENDING = {
    ".zip .tar .tgz .gz .bz2 .xz .7z .rar": ("an archive", _UNPACK),
    ".xls .xlsx .ods": ("a spreadsheet", "Save it as CSV, and give the rate with --rate."),
    ".parquet .feather": ("a data frame", "Save it as CSV, and give the rate with --rate."),
    ".pkl .pickle .pt .pth": ("a Python pickle, which is never loaded", "Save its arrays with numpy.savez."),
    ".eeg": (
        "a Neuroscan file of epochs, or BrainVision's samples without their .vhdr",
        "Give the .cnt or .vhdr file.",
    ),
    ".avg .avr .mul": ("an average over trials", "Give the recording that it came from."),
    ".e": ("a Nicolet One recording", EXPORT),
    ".erd .ent .stc": ("part of a Natus recording", EXPORT),
    ".pl2": ("a Plexon PL2 recording", "Save it as .plx or .nex with Plexon's software, or as NWB."),
    ".smrx": ("a Spike2 recording", EXPORT),
    ".tev .tsq .sev": ("part of a TDT recording", EXPORT),
    ".continuous .oebin .openephys": ("part of an Open Ephys recording", EXPORT),
    ".poly5": ("a TMSi recording", EXPORT),
    ".ov": ("an OpenViBE stream", "Convert it to CSV or GDF with openvibe-convert."),
    ".dat .bin": (
        "of no kind that corticube knows: bare samples, perhaps, without the header file that goes with them",
        "Put the header beside it, or save the samples with numpy.save and give --rate.",
    ),
}
# For a part of a recording, the endings of the files that can stand for the whole.
_WHOLE_OF_PART = {
    ".eeg .dat .seg .vmrk .amrk": ".vhdr .ahdr .lay .set",
    ".fdt": ".set",
    ".head": ".data",
    ".21e .pnt .log": ".eeg",
}
# The files by which a folder of Open Ephys is known, from a single recording's up to a session's.
_OPEN_EPHYS = (
    "structure.oebin",
    "recording*/structure.oebin",
    "experiment*/recording*/structure.oebin",
    "Record*Node*/experiment*/recording*/structure.oebin",
    "*.continuous",
    "Record*Node*/*.continuous",
)


def other_folder(path: Path) -> str | None:
    """Say why a folder is not read, if it is of a kind that has a name."""
    if any(any(path.glob(pattern)) for pattern in _OPEN_EPHYS):
        return f"{path} is an Open Ephys recording, which is not read. {EXPORT}"
    if any(path.glob("*.tsq")):
        return f"{path} is a TDT recording, which is not read. {EXPORT}"
    return None


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as source:
        return source.read(256)


def other_kind(path: Path, unknown_ending: bool) -> str | None:
    """Say why a file is not read, if it is of a kind that has a name."""
    start = first_bytes(path)
    ending = path.suffix.lower()
    for pattern, (kind, way_on) in _BY_CONTENT.items():
        if re.match(pattern, start):
            return f"{path} is {kind}. {way_on}"
    for pattern, endings in _ENDING_OF_CONTENT.items():
        if re.match(pattern, start) and ending not in endings.split():
            return f"{path} is a {endings.split()[0]} file by its content. Rename it to end so."
    if not unknown_ending:
        return None
    if path.name == "continuous.dat" and any((up / "structure.oebin").is_file() for up in path.absolute().parents):
        return f"{path} is part of an Open Ephys recording. {EXPORT}"
    for parts, wholes in _WHOLE_OF_PART.items():
        if ending in parts.split():
            beside = (path.with_suffix(form) for whole in wholes.split() for form in (whole, whole.upper()))
            if whole := next(filter(Path.is_file, beside), None):
                return f"{path} is only part of a recording. Give {whole}."
            if not any(ending in endings.split() for endings in _BY_ENDING):
                return f"{path} is only part of a recording. Give the {wholes.split()[0]} file that goes with it."
    return next(
        (f"{path} is {kind}. {on}" for endings, (kind, on) in _BY_ENDING.items() if ending in endings.split()), None
    )
