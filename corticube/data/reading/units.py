"""Units of voltage and of time, as people write them, and the count, which is none."""

import unicodedata

COUNT = "count"
HERTZ = "Hz"  # spikes a second, which are read as counts
SECONDS_PER = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_PREFIXES = {
    "": 1.0,
    "m": 1e-3,
    "milli": 1e-3,
    "u": 1e-6,
    "\N{GREEK SMALL LETTER MU}": 1e-6,
    "micro": 1e-6,
    "n": 1e-9,
    "nano": 1e-9,
    "p": 1e-12,
}
_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV", "-12": "pV"}


def volts_per(unit: str) -> float | None:
    """Return how many volts a unit such as "uV" is, or None if it is no known unit of voltage."""
    # NFKC turns the micro sign into the Greek letter.
    word = unicodedata.normalize("NFKC", unit).strip().casefold()
    for ending in ("volts", "volt", "v"):
        if word.endswith(ending):
            return _PREFIXES.get(word.removesuffix(ending).strip())
    return None


def unit_of_stream(stated: str) -> str:
    """Return the name of a stream's unit. MNE-LSL writes a power of ten where other sources name it."""
    return _POWERS_OF_TEN.get(stated.strip(), stated)
