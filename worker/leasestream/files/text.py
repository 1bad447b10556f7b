"""Any file, plain or gzip: what kind it is, and its text as UTF-8. It can be read once, as a pipe can."""

import codecs
import gzip
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import IO, Any

from leasestream.contract.errors import LeasestreamError, quoted

BLOCK_BYTES = 2**18
LINE_BYTES = 4 * 2**20  # a longer line is cut here; it is far too long for an arrival either way
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_KINDS = {b"PK\x03\x04": "workbook", b"\xd0\xcf\x11\xe0": "workbook", b"PAR1": "Parquet", b"%PDF-": "PDF"}


class TextFile:
    """Without `encoding`: UTF-16 and UTF-32 are recognised, and a line that is not UTF-8 is read as Windows-1252."""

    def __init__(self, path: Path, encoding: str | None = None, warn: Callable[[str], None] = lambda _: None):
        self.path, self.encoding, self.warn = path, encoding, warn
        self.share_read = 0.0
        self._warned = False
        if encoding:
            try:
                b"a".decode(encoding, "ignore")
            except LookupError:
                raise LeasestreamError(f"--encoding: {quoted(encoding)} is not a known text encoding") from None

    def error(self, problem: str) -> LeasestreamError:
        return LeasestreamError(f"{self.path}: {problem}")

    @property
    def suffix(self) -> str:
        return Path(self.path.name.lower().removesuffix(".gz")).suffix

    def _bytes(self) -> Iterator[bytes]:
        try:
            with ExitStack() as stack:
                raw: Any = sys.stdin.buffer if str(self.path) == "-" else stack.enter_context(self.path.open("rb"))
                size = self.path.stat().st_size if raw.seekable() and raw is not sys.stdin.buffer else 0
                source: IO[bytes] | gzip.GzipFile = (
                    gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
                )
                while block := source.read(BLOCK_BYTES):
                    self.share_read = raw.tell() / size if size else 0.0
                    yield block
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise self.error(f"the gzip data is damaged or cut short ({error})") from None
        except OSError as error:
            raise self.error(error.strerror or str(error)) from None

    @cached_property
    def _raw(self) -> tuple[bytes, Iterator[bytes]]:
        return _peeked(self._bytes())

    @cached_property
    def _text(self) -> tuple[bytes, Iterator[bytes]]:
        if self.kind != "text":
            raise self.error(f"is a {self.kind} file, not text")
        return _peeked(self._decoded())

    @property
    def kind(self) -> str:
        return next((kind for mark, kind in _KINDS.items() if self._raw[0].startswith(mark)), "text")

    @property
    def head(self) -> bytes:
        """The beginning of the text."""
        return self._text[0]

    def content(self, limit: int) -> bytes:
        """Not decoded."""
        return self._joined(self._raw[1], limit)

    def _joined(self, blocks: Iterator[bytes], limit: int) -> bytes:
        data = bytearray()
        for block in blocks:
            data += block
            if len(data) > limit:
                raise self.error(f"is larger than the limit of {limit // 2**20} MiB for this kind of file")
        return bytes(data)

    def _decoded(self) -> Iterator[bytes]:
        """Without a byte-order mark. They may still hold Windows-1252: see `mended`."""
        decoder = None
        for index, block in enumerate(self._raw[1]):
            if not index and (encoding := self._encoding_of(block)):
                decoder = codecs.getincrementaldecoder(encoding)()
            try:
                block = decoder.decode(block).encode() if decoder else block
            except UnicodeError:
                raise self.error(f"is not {encoding} text: name its encoding with --encoding") from None
            yield block if index else block.removeprefix(codecs.BOM_UTF8).removeprefix(codecs.BOM_UTF8)
        if decoder and decoder.getstate()[0]:
            raise self.error("is cut short in the middle of a character")

    def _encoding_of(self, head: bytes) -> str | None:
        marked = next((encoding for mark, encoding in _MARKS.items() if head.startswith(mark)), None)
        if marked or self.encoding:
            return marked or (None if head.startswith(codecs.BOM_UTF8) else self.encoding)
        even, odd = head[:400:2].count(0), head[1:400:2].count(0)
        if max(even, odd) > len(head[:400]) / 8:
            return "utf-16-le" if odd > even else "utf-16-be"
        return None

    def mended(self, text: bytes) -> bytes:
        """Whole lines, as valid UTF-8."""
        if text.isascii() or _is_utf8(text):
            return text
        if not self._warned:
            self._warned = True
            self.warn(f"{self.path}: is not UTF-8, so it is read as Windows-1252; --encoding names another encoding")
        lines = text.splitlines(keepends=True)
        return b"".join(line if _is_utf8(line) else line.decode("cp1252", "replace").encode() for line in lines)

    def whole(self, limit: int) -> str:
        text = self.mended(self._joined(self._text[1], limit)).decode()
        return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")

    def lines(self) -> Iterator[list[bytes]]:
        """A list at a time, without their ends, which may be LF, CRLF or CR."""
        rest = b""
        for block in self._text[1]:
            text = rest + block
            cut = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
            rest = text[cut:]
            if len(rest) > LINE_BYTES:
                rest = rest[:LINE_BYTES] + (b"\r" if rest.endswith(b"\r") else b"")
            if cut:
                yield self.mended(text[:cut]).splitlines()
        yield self.mended(rest.rstrip(b"\x1a\0")).splitlines()


def _peeked(blocks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """The first, and all of them."""
    first = next(blocks, b"")
    return first, chain([first], blocks)


def _is_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeDecodeError:
        return False
    return True
