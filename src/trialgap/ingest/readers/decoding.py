"""Bytes to text."""

import codecs
from collections.abc import Collection

from trialgap.core.errors import DataError
from trialgap.core.labels import tidy

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = "cp1252"
_CODE_PAGES = [
    _WESTERN,
    *("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850"),
]
_SAMPLE_BYTES = 200_000


def decode(
    data: bytes, source: str, declared: str | None, expected: Collection[str]
) -> tuple[str, tuple[str, ...]]:
    """The text, and a remark if its encoding was a guess. `expected` holds the plan's words."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    known = marked or declared or _unmarked_utf16(data)
    try:
        return data.decode(known or "utf-8"), ()
    except UnicodeError as error:
        if known:
            start = getattr(error, "start", 0)
            line = data[:start].decode(known, errors="replace").count("\n") + 1
            raise DataError(
                f"{source}, line {line}: this is not {known} text. Correct `encoding`, or save "
                "the file again as UTF-8."
            ) from None
    return _from_code_page(data, source, expected)


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:2000:2], data[1:2000:2]
    if 2 * odd.count(0) > len(odd) > 4 * even.count(0):
        return "utf-16-le"
    return "utf-16-be" if 2 * even.count(0) > len(even) > 4 * odd.count(0) else None


def _from_code_page(
    data: bytes, source: str, expected: Collection[str]
) -> tuple[str, tuple[str, ...]]:
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())[:_SAMPLE_BYTES]
    words = [tidy(word).casefold() for word in expected if not word.isascii()]
    # Detectors cannot tell code pages apart by a few accents, so their guess counts only for
    # other scripts, where the western reading would be long runs of accented letters.
    guesses = []
    if any(len(run) > 3 for run in sample.translate(bytes(128) + b"x" * 128).split(b"\0")):
        guesses = [match.encoding for match in from_bytes(sample, cp_isolation=_CODE_PAGES)]

    def words_found(encoding: str) -> int:
        text = tidy(sample.decode(encoding, errors="replace")).casefold()
        return sum(word in text for word in words)

    for encoding in sorted([*guesses, *_CODE_PAGES], key=words_found, reverse=True):
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        remark = (
            f"{source} is not UTF-8 and was read as {encoding}. If its labels look wrong, set "
            "`encoding`."
        )
        return text, (remark,)
    raise DataError(f"{source}: cannot tell the text's encoding. Set `encoding`.")
