"""From a path to text: unpacking, the size limit and encodings."""

import codecs
import gzip
import io
import lzma
import re
import unicodedata
import zipfile
import zlib
from pathlib import Path
from typing import IO

from planner.settings import InputError

MAX_BYTES = 300_000_000

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ESCAPED_TO_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)
}
# Western words seldom have three accented letters in a row, and never the bytes that begin
# Japanese kana. A comment may be in any script, since nothing is read from it.
_OTHER_SCRIPT = re.compile("^[^#\n]*?([\udc80-\udcff]{3}|[\udc81-\udc83].[\udc81-\udc83])", re.M)
_DAMAGED = (EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def read_text(path: str | Path) -> str:
    """The text of a file, however it was saved, with plain line ends and no byte-order mark."""
    name = Path(path).name
    return decode(read_bytes(path, []), name, None, [])


def read_bytes(path: str | Path, notes: list[str]) -> bytes:
    """The content of a plain, gzipped or zipped file. A workbook is returned as it is."""
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; give the path of a file")
        _check_size(path.stat().st_size, path.name)
        with path.open("rb") as stream:
            data = _read_within_limit(stream, path.name)
        if data.startswith(b"\x1f\x8b"):
            with gzip.open(io.BytesIO(data)) as unpacked:
                data = _read_within_limit(unpacked, path.name)
        if is_zip(data):
            data = _unzip(data, path.name, notes)
        if is_zip(data) and not _is_workbook(data, path.name):
            raise InputError(f"{path.name} holds another archive; unpack it first")
    except FileNotFoundError:
        raise InputError(f"there is no file {path}") from None
    except (gzip.BadGzipFile, *_DAMAGED):
        raise InputError(
            f"{path.name} is a damaged or encrypted archive; save or download it again"
        ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}") from None
    return data


def is_zip(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def decode(data: bytes, name: str, encoding: str | None, notes: list[str]) -> str:
    """Text in the marked or given encoding, else UTF-8, else the Western Windows code page.

    Legacy bytes that are plainly in another script are refused, not garbled.
    """
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or encrypted Office file; save it as xlsx or CSV")
    marked = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"--encoding {encoding!r} is unknown; give one such as utf-8, cp1252 or shift_jis"
        ) from None
    except UnicodeError:
        if encoding:
            raise InputError(
                f"{name} is not valid {encoding}; save it as UTF-8, or name its --encoding"
            ) from None
        _refuse_binary(data[:4096].decode("latin-1"), name)
        text = _decode_legacy(data, name)
        notes.append(f"{name} is not UTF-8, so it is read as cp1252; --encoding names another.")
    _refuse_binary(text[:4096], name)
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").replace("\0", "")
    return unicodedata.normalize("NFC", text)


def _unmarked_utf16(data: bytes) -> str | None:
    """UTF-16 without a mark shows as a zero in every other byte."""
    head = data[:200]
    for codec, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return codec
    return None


def _decode_legacy(data: bytes, name: str) -> str:
    # Decoding byte by byte also mends a UTF-8 file into which one legacy letter was pasted.
    text = data.decode("utf-8", "surrogateescape")
    if run := _OTHER_SCRIPT.search(text):
        line = text.count("\n", 0, run.start()) + 1
        raise InputError(
            f"{name}, line {line}: the text is neither UTF-8 nor Western European; save the file "
            "as UTF-8, or give a table's --encoding (such as cp1251, gbk, cp932 or cp949)"
        )
    return re.sub("[\udc80-\udcff]+", lambda run: run[0].translate(_ESCAPED_TO_WESTERN), text)


def _refuse_binary(head: str, name: str) -> None:
    if len(re.findall("[\x00-\x08\x0e-\x1a]", head)) > max(4, len(head) / 20):
        raise InputError(f"{name} is not a text file; save it as plain text")


def _unzip(data: bytes, name: str, notes: list[str]) -> bytes:
    if _is_workbook(data, name):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        files = [
            member.filename
            for member in archive.infolist()
            if not member.is_dir() and not re.search(r"(^|/)(\.[^/]|__MACOSX)", member.filename)
        ]
        if "content.xml" in files:
            raise InputError(f"{name} is an OpenDocument file; save it as xlsx or CSV")
        if len(files) > 1:
            files = [file for file in files if not re.search("readme|licen[cs]e", file, re.I)]
        if len(files) != 1:
            raise InputError(f"{name} holds {len(files)} data files; unpack it and give one")
        notes.append(f"{files[0]!r} is read from the archive {name}.")
        with archive.open(files[0]) as stream:
            return _read_within_limit(stream, name)


def _is_workbook(data: bytes, name: str) -> bool:
    """Also applies the limit: zipfile never unpacks more than the sizes that are declared."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()), name)
        return "[Content_Types].xml" in archive.namelist()


def _read_within_limit(stream: IO[bytes] | gzip.GzipFile, name: str) -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(1 << 22):
        chunks.append(chunk)
        size += len(chunk)
        _check_size(size, name)
    return b"".join(chunks)


def _check_size(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{name} holds more than the limit of {MAX_BYTES / 1e6:g} MB, counted unpacked; "
            "keep only the rows and columns that you need"
        )
