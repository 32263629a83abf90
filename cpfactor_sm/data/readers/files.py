"""Read a file into rows of cells, however it was saved or packed."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO, Any

import pandas as pd

from ...numerics import checks
from .sheet import SNIFFED_LINES, IsHeader, Sheet, trimmed
from .workbook import read_workbook

MAX_UNPACKED_BYTES = 2**30
MAX_PACKING_RATIO = 200
MAX_LINE_BYTES = 2**22
_ALWAYS_SAFE_BYTES = 2**23
_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ",;\t|"


def read_sheet(
    path: str | os.PathLike[str],
    is_header: IsHeader,
    encoding: str | None = None,
    sheet: str | None = None,
    ascii_only: bool = False,
) -> Sheet:
    """A file's cells, with text trimmed. `is_header` tells the delimiter, and the worksheet.

    With `ascii_only` no other character matters, so an unknown code page is no obstacle.
    """
    content = Path(path).read_bytes()
    if content[:4] == b"\xd0\xcf\x11\xe0":
        raise ValueError(
            f"{path} is an old .xls or an encrypted workbook. Save it as .xlsx or CSV."
        )
    packer = next((x for mark, x in _PACKERS.items() if content.startswith(mark)), None)
    try:
        if packer:
            content = _unpacked(packer.open(io.BytesIO(content)), len(content), path)
        elif content[:4] == b"PK\x03\x04":
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                _check_size(sum(x.file_size for x in archive.infolist()), len(content), path)
                if "xl/workbook.xml" in archive.namelist():
                    return read_workbook(archive, content, is_header, sheet)
                content = _unpacked(_only_member(archive, path), len(content), path)
    except (
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
        EOFError,
        OSError,
        RuntimeError,
    ) as error:
        raise ValueError(f"{path} is a damaged or encrypted archive. Get it again.") from error
    if sheet is not None:
        raise ValueError(f"{path} is not a workbook, so it has no sheet {sheet!r}.")
    if content.startswith((b"PAR1", b"ARROW1")):
        return _columnar(content, path)
    _check_lines(content, path)
    return _delimited(_decoded(content, encoding, ascii_only, path), is_header, path)


def _check_size(size: int, packed: int, path: Any) -> None:
    if size > MAX_UNPACKED_BYTES:
        limit = f"{MAX_UNPACKED_BYTES:,} bytes"
    elif size > max(MAX_PACKING_RATIO * packed, _ALWAYS_SAFE_BYTES):
        limit = f"{MAX_PACKING_RATIO} times its own size"
    else:
        return
    raise ValueError(
        f"{path} would unpack to {size:,} bytes or more, past the limit of {limit}. Unpack it "
        "yourself if it is really that large."
    )


def _check_lines(content: bytes, path: Any) -> None:
    for start in range(0, len(content) - MAX_LINE_BYTES, MAX_LINE_BYTES // 2):
        if all(content.find(end, start, start + MAX_LINE_BYTES) < 0 for end in (b"\n", b"\r")):
            raise ValueError(f"{path} has a line past the limit of {MAX_LINE_BYTES:,} bytes.")


def _unpacked(stream: IO[bytes], packed: int, path: Any) -> bytes:
    """A stream's content, given up as soon as it passes a limit."""
    parts, size = [], 0
    with stream:
        while part := stream.read(2 * MAX_LINE_BYTES):
            parts.append(part)
            _check_size(size := size + len(part), packed, path)
            _check_lines(part, path)
    return b"".join(parts)


def _columnar(content: bytes, path: Any) -> Sheet:
    """A Parquet or Feather file."""
    parquet = checks.optional("pyarrow.parquet", "parquet")
    try:
        if content.startswith(b"PAR1"):
            head = parquet.read_metadata(io.BytesIO(content))
            checks.size(head.num_rows * head.num_columns, str(path))
        read = pd.read_parquet if content.startswith(b"PAR1") else pd.read_feather
        table = read(io.BytesIO(content))
    except (OSError, KeyError, TypeError, NotImplementedError) as error:
        raise ValueError(f"{path} is damaged. Get it again.") from error
    table = table.reset_index([name for name in table.index.names if name is not None])
    cells = table.astype(object).where(table.notna(), None).to_numpy()
    rows = [trimmed(row) for row in (table.columns, *cells)]
    return Sheet([row for row in rows if row], [k for k, row in enumerate(rows, 1) if row], None)


def _only_member(archive: zipfile.ZipFile, path: Any) -> IO[bytes]:
    names = [
        name
        for name in archive.namelist()
        if name.lower().endswith((".csv", ".txt", ".tsv")) and not name.startswith("__MACOSX")
    ]
    if len(names) != 1:
        raise ValueError(f"{path} holds {len(names)} CSV files, not one. Unpack the one you want.")
    return archive.open(names[0])


def _decoded(content: bytes, encoding: str | None, ascii_only: bool, path: Any) -> str:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:400]
    if not (marked or encoding) and head.count(0) > len(head) // 4:  # UTF-16 without a mark
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    name = marked or encoding or "utf-8"
    try:
        return content.decode(name, "replace" if ascii_only else "strict")
    except LookupError:
        raise ValueError(f"Unknown encoding {name!r}. Try 'cp1252' or 'utf-8'.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"Line {line} of {path} is not {name}, and a code page cannot be told from the file. "
            "Pass encoding (--encoding), such as 'cp1252' for Western European Windows."
        ) from None


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[Any]]]:
    """Each row with the number of its last line."""
    lines = io.StringIO(text, newline=None)
    if delimiter == " ":  # fixed width, where a number that fills its field touches the last
        for number, line in enumerate(lines, 1):
            spaced = re.sub(r"(\.\d\d+|^\s*\d{6,8})-(?=\d+\.\d)", r"\1 -", line)
            words = re.findall(r'"([^"]*)"|(\S+)', spaced)
            yield number, trimmed(quoted or bare for quoted, bare in words)
    else:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        yield from ((reader.line_num, trimmed(row)) for row in reader)


def _delimited(text: str, is_header: IsHeader, path: Any) -> Sheet:
    def score(delimiter: str) -> tuple[bool, int]:
        rows = [row for _, row in islice(_split(head, delimiter), SNIFFED_LINES)]
        return any(map(is_header, rows)), sum(len(row) > 1 for row in rows)

    head = text[: 2 * MAX_LINE_BYTES]
    try:
        delimiter = max(_DELIMITERS, key=score)
        # Spaces part the cells only if no true delimiter is on most lines.
        if not (best := score(delimiter))[0] and 2 * best[1] < score(" ")[1]:
            delimiter = " "
        numbered = {line: cells for line, cells in _split(text, delimiter) if cells}
    except csv.Error as error:
        raise ValueError(f"{path} is not a CSV table: {error}.") from error
    return Sheet(list(numbered.values()), list(numbered), delimiter)
