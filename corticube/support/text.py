"""The one place where a text file is decoded."""

import codecs
import unicodedata
import warnings
from pathlib import Path

from reference.errors import InputError, InputWarning

DETECT = "auto"
UNDECODED = "\N{REPLACEMENT CHARACTER}"
_EXAMPLES = "Usual ones are cp1251 (Cyrillic), cp932 (Japanese), gbk (Chinese) and cp949 (Korean)."
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_encoding(encoding: str) -> None:
    """Refuse a name that is neither a text encoding nor `DETECT`."""
    try:
        if encoding != DETECT:
            "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(f"--encoding {encoding} is no text encoding. {_EXAMPLES}") from None


def encoding_advice(encoding: str | None) -> str:
    """Return advice for a file that cannot be decoded. `encoding` is None where --encoding does not apply."""
    return "Save it as UTF-8." if encoding is None else f"Save it as UTF-8, or name it with --encoding. {_EXAMPLES}"


def read_text(path: Path, encoding: str | None = None, strict: bool = True) -> str:
    """Read a text file in the given or the detected encoding, with its line ends and odd spaces made plain.

    `encoding` is None for a file that --encoding does not apply to. Unless `strict`, letters that cannot be decoded
    become `UNDECODED`, for the caller to refuse if it needs them.
    """
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if encoding and encoding != DETECT and not data.startswith((codecs.BOM_UTF8, *dict(_MARKS))):
        text = _as_named(path, data, encoding, strict)
    else:
        try:
            text = data.decode(_encoding(data))
        except UnicodeDecodeError:
            text = _legacy(path, data, encoding_advice(encoding), strict)
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not plain text. Save it as CSV or TOML, in UTF-8.")
    for odd, plain in (("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n"), ("\ufeff", ""), ("\u200b", ""), ("\xa0", " ")):
        text = text.replace(odd, plain)
    return unicodedata.normalize("NFC", text)


def _as_named(path: Path, data: bytes, encoding: str, strict: bool) -> str:
    """Decode a file in the encoding that the user named, unless it is valid UTF-8.

    One option serves all of a recording's tables, and some may be UTF-8, which other text seldom is by chance.
    """
    name = codecs.lookup(encoding).name
    if not (data.isascii() or name.startswith("utf")) and UNDECODED not in (text := data.decode("utf-8", "replace")):
        warnings.warn(f"{path} is valid UTF-8, and was read as that and not as {encoding}.", InputWarning, stacklevel=3)
        return text
    try:
        text = data.decode(encoding, "replace")
    except UnicodeError as error:
        raise InputError(f"{path} is not {encoding}: {error}. Give another --encoding.") from None
    if UNDECODED in text:
        _report(f"{path}, line {_faulty_line(text)}: the text is not {encoding}. Give another --encoding.", strict)
    return text


def _legacy(path: Path, data: bytes, advice: str, strict: bool) -> str:
    """Decode a file that is not valid Unicode as Windows-1252, unless it looks like damaged UTF-8.

    Read as Windows-1252, UTF-8 with a stray byte would have its sound labels spelt a second way.
    """
    as_utf8, western = data.decode("utf-8", "replace"), data.decode("cp1252", "replace")
    if "\0" in western.rstrip("\0"):
        return western
    damaged = len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) >= 2 * as_utf8.count(UNDECODED)
    if damaged or UNDECODED in western:
        line = _faulty_line(as_utf8 if damaged else western)
        _report(f"{path}, line {line}: the text is neither UTF-8 nor Windows-1252. {advice}", strict)
        return as_utf8 if damaged else data.decode("ascii", "replace")
    message = f"{path} is not UTF-8, and was read as Windows-1252, so its names may look wrong. {advice}"
    warnings.warn(message, InputWarning, stacklevel=3)
    return western


def _faulty_line(text: str) -> int:
    return text.partition(UNDECODED)[0].count("\n") + 1


def _report(message: str, strict: bool) -> None:
    """Raise the message if `strict`, and otherwise warn with it."""
    if strict:
        raise InputError(message)
    warnings.warn(message, InputWarning, stacklevel=4)


def _encoding(data: bytes) -> str:
    """Return the Unicode encoding that the first bytes suggest."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero beside each Latin letter.
    if 3 * data[:200].count(0) > len(data[:200]):
        return "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    return "utf-8"
