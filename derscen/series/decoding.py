"""Detects a file's encoding, and decodes it to text."""

import codecs
import re

import charset_normalizer

from derscen.series.notes import FileFault, broken

BYTE_ORDER_MARKS = {  # UTF-32 first, because its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "gb18030", "big5", "cp932", "cp949"]
SAMPLE_BYTES = 65536
CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")


def decode(content: bytes, encoding: str | None) -> tuple[str, str]:
    """Return the decoded text, and the name of the encoding that was used."""
    encoding = encoding or _wide_encoding(content)
    if encoding:
        text = _decode_as(content, encoding)
    else:
        try:
            text, encoding = content.decode("utf-8"), "utf-8"
        except UnicodeDecodeError:
            _require_text(content[:SAMPLE_BYTES].decode("latin-1"))
            code_page = _code_page(content[:SAMPLE_BYTES])
            text = "\n".join(_decode_line(line, code_page) for line in content.splitlines())
            encoding = f"{code_page} (judged from the text)"
    _require_text(text[:SAMPLE_BYTES])
    return text.replace("\0", "").lstrip("\ufeff").rstrip("\x1a"), encoding


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    sample = content[:SAMPLE_BYTES]
    even_zeros, odd_zeros = sample[::2].count(0), sample[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(sample) / 4:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def _decode_as(content: bytes, encoding: str) -> str:
    advice = "to the file's encoding, such as utf-8, utf-16 or cp1252"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise FileFault(f"line {line} is not valid {encoding} text", "encoding", advice) from None
    except (LookupError, ValueError):
        raise FileFault(f"{encoding!r} is not a known text encoding", "encoding", advice) from None


def _code_page(sample: bytes) -> str:
    # Western text has lone accents and signs, too few for statistics to tell the code pages apart.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    foreign_lines = b"\n".join(line for line in sample.splitlines() if not line.isascii())
    match = charset_normalizer.from_bytes(foreign_lines, cp_isolation=CODE_PAGES).best()
    return match.encoding if match else "cp1252"


def _decode_line(line: bytes, code_page: str) -> str:
    """Decode a single line. A file edited on two systems may mix lines in UTF-8 and in a code page."""
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode(code_page, errors="replace")


def _require_text(sample: str) -> None:
    if len(CONTROL_CHARACTER.findall(sample)) > 0.03 * len(sample):
        raise broken("is a binary file of an unknown kind", "Unpack it, or save it as CSV, xlsx or Parquet")
