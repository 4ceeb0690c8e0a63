"""From bytes to text with plain line ends."""

import codecs
import re

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.options import Note

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp932", "gb18030", "big5", "cp949"]
_LOOKED_AT_BYTES = 2**20


def decode(name: str, data: bytes, encoding: str | None = None, note: Note | None = None) -> str:
    """The text of a file. A legacy code page has to be guessed, which is done only where `note` can say so."""
    encoding = _marked_encoding(data) or encoding
    if encoding is None and b"\0" in data[:1024].rstrip(b"\0") + data[:1]:
        raise InputError(f"{name}: this is not text, a workbook or Parquet; export the data as CSV")
    try:
        text = data.decode(encoding or "utf-8")
    except (LookupError, ValueError) as error:
        if not isinstance(error, UnicodeDecodeError):
            raise InputError(f"--encoding {encoding!r} is not known; give one like utf-8, cp1252 or cp932") from None
        line = data.count(b"\n", 0, error.start) + 1
        if encoding or note is None:
            advice = "save the file as UTF-8" + (", or name its encoding with --encoding" if note else "")
            raise InputError(f"{name}: line {line} is not in the encoding {encoding or 'UTF-8'}; {advice}") from None
        guess = _guess_code_page(data, error.start)
        if guess is None:
            raise InputError(
                f"{name}: line {line} has a byte that is not UTF-8; retype it, or give --encoding"
            ) from None
        note(f"{name}: the encoding is not UTF-8, and is taken for {guess}; --encoding changes that")
        text = data.decode(guess, errors="replace")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # A logger that loses power leaves zero bytes at the end, and DOS ended its files with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\0\x1a")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even = data[0:400:2]
    odd = data[1:400:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 10:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 10:
        return "utf-16-be"
    return None


def _guess_code_page(data: bytes, first_foreign: int) -> str | None:
    """None for UTF-8 with a stray byte, which any code page would garble."""
    lenient = data[:_LOOKED_AT_BYTES].decode(errors="replace")
    if len(lenient) - len(lenient.encode("ascii", "ignore")) > 3 * lenient.count("\ufffd") > 0:
        return None
    start = max(0, first_foreign - 200)
    lines = [line for line in data[start : start + _LOOKED_AT_BYTES].splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:200])
    # Western text has its accents one or two at a time; other scripts come in runs.
    if not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\xfc]){2}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
