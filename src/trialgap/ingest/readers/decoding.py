"""Bytes to text."""

import codecs
from collections.abc import Collection, Iterable
from contextlib import suppress

from trialgap.core.errors import DataError
from trialgap.core.labels import tidy
from trialgap.ingest.readers.request import Request

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
WESTERN = "cp1252"
_CODE_PAGES = [
    WESTERN,
    *("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850"),
]
_SAMPLE_BYTES = 200_000
_STRAY_BYTES = "trialgap.stray_bytes"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(WESTERN, errors="replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_western)


class Decoder:
    """For a binary file's many short texts, some of which SAS may have cut in mid-character."""

    def __init__(
        self, request: Request, stated: str | None = None, usual: str | None = None
    ) -> None:
        """`stated` is the file's own word. A guess of the `usual` encoding needs no remark."""
        self._request, self._stated, self._usual = request, stated, usual
        self._encoding = request.settings.encoding or "utf-8"
        self.remarks: tuple[str, ...] = ()

    def learn(self, texts: Iterable[bytes]) -> None:
        """Settle the encoding: the plan's, or else the file's own, UTF-8 or a guess."""
        distinct = sorted(set(texts))
        data = b"\n".join(distinct)
        if declared := self._request.settings.encoding:
            if not _fits(distinct, declared) and not _mostly_fits(data, declared):
                raise DataError(
                    f"{self._request.source}: its text is not {declared}. Correct `encoding`."
                )
            return
        for encoding in (self._stated or "utf-8", "utf-8"):
            if _fits(distinct, encoding):
                self._encoding = encoding
                return
        self._encoding, remarks = _guess(data, self._request, cut_short=True)
        self.remarks = () if self._encoding == self._usual else remarks

    def text(self, data: bytes) -> str:
        # An incremental decoder holds back a character that is cut short.
        return codecs.getincrementaldecoder(self._encoding)(_STRAY_BYTES).decode(data)


def decode(data: bytes, request: Request) -> tuple[str, tuple[str, ...]]:
    """A text file's text, and a remark if its encoding was a guess."""
    source = request.source
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    known = marked or request.settings.encoding or _unmarked_utf16(data)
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
    encoding, remarks = _guess(data, request)
    return data.decode(encoding, _STRAY_BYTES), remarks


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:2000:2], data[1:2000:2]
    if 2 * odd.count(0) > len(odd) > 4 * even.count(0):
        return "utf-16-le"
    return "utf-16-be" if 2 * even.count(0) > len(even) > 4 * odd.count(0) else None


def _fits(texts: Collection[bytes], encoding: str) -> bool:
    """Whether all can be decoded but for a last character, and that is not the only evidence."""
    try:
        whole = [codecs.getincrementaldecoder(encoding)().decode(text) for text in texts]
    except (UnicodeError, LookupError):
        return False
    return all(map(bytes.isascii, texts)) or not all(map(str.isascii, whole))


def _mostly_fits(data: bytes, encoding: str) -> bool:
    """Whether far more characters outside ASCII can be decoded than cannot."""
    text = data.decode(encoding, errors="replace")
    faults = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", errors="ignore")) >= 5 * faults


def _guess(data: bytes, request: Request, cut_short: bool = False) -> tuple[str, tuple[str, ...]]:
    """The encoding of text that is not sound UTF-8, and a remark on it."""
    source = request.source
    lines = [line for line in data.splitlines() if not line.isascii()]
    sample = b"\n".join(lines)[:_SAMPLE_BYTES]
    if _mostly_fits(b"\n".join(lines), "utf-8"):
        return "utf-8", (f"{source} was read as UTF-8, though a few of its characters are not.",)
    for encoding in _likeliest_first(sample, request.words):
        with suppress(UnicodeError):
            for line in lines:
                codecs.getincrementaldecoder(encoding)().decode(line, final=not cut_short)
            remark = (
                f"{source} is not UTF-8 and was read as {encoding}. If its labels look wrong, set "
                "`encoding`."
            )
            return encoding, (remark,)
    raise DataError(f"{source}: cannot tell the text's encoding. Set `encoding`.")


def _likeliest_first(sample: bytes, expected: Collection[str]) -> list[str]:
    from charset_normalizer import from_bytes

    words = [tidy(word).casefold() for word in expected if not word.isascii()]
    # Detectors cannot tell code pages apart by a few accents, so their guess counts only for
    # other scripts, where the western reading would be long runs of accented letters.
    guesses = []
    if any(len(run) > 3 for run in sample.translate(bytes(128) + b"x" * 128).split(b"\0")):
        guesses = [match.encoding for match in from_bytes(sample, cp_isolation=_CODE_PAGES)]

    def words_found(encoding: str) -> int:
        text = tidy(sample.decode(encoding, errors="replace")).casefold()
        return sum(word in text for word in words)

    return sorted([*guesses, *_CODE_PAGES], key=words_found, reverse=True)
