"""Which encoding a text file is in."""

import codecs
import contextlib

GUESSED = "cp1252"  # what Excel's plain "CSV" is in Western Europe and the Americas
_MARKS = (  # UTF-32's mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked(data: bytes) -> str:
    """The encoding that a byte-order mark names, or else UTF-8."""
    return next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")


def decode(data: bytes) -> tuple[str, bool]:
    """The text of a file that starts with Latin letters, and whether `GUESSED` was assumed.

    Raises `UnicodeDecodeError` if the file is not in the encoding that it marks.
    """
    encoding = marked(data)
    if encoding != "utf-8-sig":
        return data.decode(encoding), False
    if data[:2].count(0) == 1:
        return data.decode("utf-16-le" if data[0] else "utf-16-be"), False
    with contextlib.suppress(UnicodeDecodeError):
        decoder = codecs.getincrementaldecoder("utf-8")()
        text = decoder.decode(data)
        # A last character may be torn. After nothing but ASCII it is a code page's letter.
        if not (decoder.getstate()[0] and text.isascii()):
            return text, False
    return data.removeprefix(codecs.BOM_UTF8).decode(GUESSED, errors="replace"), True
