"""From bytes to text: finding the encoding."""

import codecs
import re

from seasonal.errors import InputError
from seasonal.tables.context import Context

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_WESTERN = ["cp1252", "cp850", "mac_roman"]
_WESTERN_LETTERS = set("áàâãäçéèêëíîïñóôõöúùûüœÁÂÃÇÉÈÊÍÑÓÔÕÚ°ºª\xa0")
_OTHERS = [
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp874",
    "cp932",
    "gbk",
    "cp949",
    "big5",
]
_SAMPLE = 1 << 16


def decode(data: bytes, context: Context) -> tuple[str, str]:
    """The text, and the name of its encoding."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or _unmarked_utf16(data)
    # Of two files under one option, the one that is valid Unicode does not need it.
    if not marked and not (context.shared and (encoding or _is_utf8(data))):
        encoding = context.options.encoding or encoding
    if encoding is None:
        if len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:4096])) > 8:
            raise InputError("This is not a text file or a workbook. Export the table as CSV.")
        if _is_utf8(data):
            encoding = "utf-8"
        else:
            return _legacy(data, context)
    try:
        return data.decode(encoding), encoding.replace("-sig", " with a byte-order mark")
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"Row {line} is not valid {encoding.removesuffix('-sig')} text. Give the right "
            "encoding with --encoding, or save the file again as UTF-8."
        ) from None


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _legacy(data: bytes, context: Context) -> tuple[str, str]:
    """Decode what is not UTF-8. Digits are the same in every candidate: only names can suffer."""
    words = re.finditer(rb"[@-~]{0,40}[\x80-\xff][ @-~\x80-\xff]{0,200}", data)
    sample = b"\n".join(dict.fromkeys(m[0] for m, _ in zip(words, range(5000), strict=False)))
    sample = sample[:_SAMPLE]
    escaped = sample.decode("utf-8", "surrogateescape")
    stray = len(re.findall("[\udc80-\udcff]", escaped))
    if len(re.findall("[\xa0-\u024f\u2010-\u2122]", escaped)) >= stray:
        context.note("Read a few bytes that are not UTF-8 as cp1252; --encoding overrides this.")
        text = re.sub(
            "[\udc80-\udcff]",
            lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"),
            data.decode("utf-8", "surrogateescape"),
        )
        return text, "utf-8 mixed with cp1252"
    encoding = _code_page(sample)
    context.note(f"Guessed the encoding {encoding}. If names look wrong, set --encoding.")
    return data.decode(encoding, "replace"), encoding


def _code_page(sample: bytes) -> str:
    # Detectors confuse the Latin pages on a few names, where the letters alone tell them apart.
    high = re.findall(rb"[\x80-\xff]+", sample)
    if sum(len(run) for run in high if len(run) > 2) < sum(map(len, high)) / 3:
        letters = b"".join(high)

        def fit(page: str) -> int:
            dashes = re.findall(r"(?<!\w)–(?!\w)", sample.decode(page, "replace"))  # as in 2–10
            known = sum(c in _WESTERN_LETTERS for c in letters.decode(page, "replace"))
            return known + 2 * len(dashes)

        return max(_WESTERN, key=fit)
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_OTHERS).best()
    if best is None or best.coherence < 0.2:
        raise InputError(
            "The file is not UTF-8, and has too little text to tell its code page. Give it with "
            "--encoding (such as cp1251, gbk, cp932 or cp949), or save the file again as UTF-8."
        )
    return best.encoding
