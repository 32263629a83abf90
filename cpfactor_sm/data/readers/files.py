"""Read a CSV, zip or xlsx file into rows of cells, however it was saved."""

import codecs
import csv
import io
import os
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ...numerics import checks

MAX_UNPACKED_BYTES = 2**30
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ",;\t|"
_SNIFFED_LINES = 200


class Sheet(NamedTuple):
    """The non-empty rows, their line numbers, and the delimiter, which a workbook lacks."""

    rows: list[list[Any]]
    lines: list[int]
    delimiter: str | None


def read_sheet(
    path: str | os.PathLike[str],
    is_header: Callable[[list[Any]], bool],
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
    if content[:4] == b"PK\x03\x04":
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if _is_workbook(archive, path):
                    return _workbook(content, is_header, sheet)
                content = _only_member(archive, path)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise ValueError(f"{path} is a damaged or encrypted archive. Get it again.") from error
    if sheet is not None:
        raise ValueError(f"{path} is not a workbook, so it has no sheet {sheet!r}.")
    return _delimited(_decoded(content, encoding, ascii_only, path), is_header, path)


def _is_workbook(archive: zipfile.ZipFile, path: Any) -> bool:
    size = sum(info.file_size for info in archive.infolist())
    if size > MAX_UNPACKED_BYTES:
        raise ValueError(
            f"{path} would unpack to {size:,} bytes, past the limit of {MAX_UNPACKED_BYTES:,}. "
            "Unpack it yourself if it is really that large."
        )
    return "xl/workbook.xml" in archive.namelist()


def _only_member(archive: zipfile.ZipFile, path: Any) -> bytes:
    names = [
        name
        for name in archive.namelist()
        if name.lower().endswith((".csv", ".txt", ".tsv")) and not name.startswith("__MACOSX")
    ]
    if len(names) != 1:
        raise ValueError(f"{path} holds {len(names)} CSV files, not one. Unpack the one you want.")
    return archive.read(names[0])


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


def _trimmed(row: Any) -> list[Any]:
    cells = [
        cell.strip(" \t\r\n\xa0\u200b\ufeff\x1a") if isinstance(cell, str) else cell for cell in row
    ]
    cells = ["" if cell is None else cell for cell in cells]
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def _delimited(text: str, is_header: Callable[[list[Any]], bool], path: Any) -> Sheet:
    def reader(delimiter: str) -> Any:
        return csv.reader(
            io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True
        )

    def score(delimiter: str) -> tuple[bool, int]:
        rows = [
            _trimmed(row) for _, row in zip(range(_SNIFFED_LINES), reader(delimiter), strict=False)
        ]
        return any(map(is_header, rows)), sum(len(row) > 1 for row in rows)

    try:
        delimiter = max(_DELIMITERS, key=score)
        source = reader(delimiter)
        numbered = [(cells, source.line_num) for row in source if (cells := _trimmed(row))]
    except csv.Error as error:
        raise ValueError(f"{path} is not a CSV table: {error}.") from error
    return Sheet([cells for cells, _ in numbered], [line for _, line in numbered], delimiter)


def _workbook(content: bytes, is_header: Callable[[list[Any]], bool], name: str | None) -> Sheet:
    openpyxl = checks.optional("openpyxl", "excel")
    try:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {}
        for page in book.worksheets:
            if name in (None, page.title):
                page.reset_dimensions()  # some writers state too small a range
                rows = enumerate(map(_trimmed, page.iter_rows(values_only=True)), 1)
                numbered = {line: cells for line, cells in rows if cells}
                sheets[page.title] = Sheet(list(numbered.values()), list(numbered), None)
    except (KeyError, SyntaxError) as error:
        raise ValueError("The workbook is damaged. Save it again.") from error
    if not sheets:
        raise ValueError(f"The workbook has no sheet {name!r}. It has {book.sheetnames}.")
    fitting = [k for k, v in sheets.items() if any(map(is_header, v.rows[:_SNIFFED_LINES]))]
    if len(fitting) > 1:
        raise ValueError(f"The sheets {fitting} all hold such a table. Pass sheet (--sheet).")
    return sheets[(fitting or list(sheets))[0]]
