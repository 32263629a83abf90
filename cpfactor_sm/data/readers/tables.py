"""Read a long table from a file."""

import os
import re
import unicodedata
from typing import Any

import pandas as pd

from ...numerics.alerts import warn
from ..calendar.dates import parse_times
from ..long import find_column, folded
from .files import Sheet, read_sheet
from .numerals import read_numbers

_SERIAL_DAYS = 9_000, 60_000  # 1924 to 2064


def read_table(
    path: str | os.PathLike[str],
    *,
    time: str,
    row: str,
    col: str,
    value: str,
    encoding: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a long table from a CSV, zipped CSV or xlsx file, ready for ``from_long``.

    Parameters
    ----------
    path : str or path-like
        The file. Its delimiter, byte-order mark and header line are detected.
    time, row, col, value : str
        The columns to read. Spaces and letter case in the header do not matter.
    encoding : str, optional
        The code page, such as ``"cp1252"``, of a file that is not Unicode.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers do not tell it.
    date_format : str, optional
        A `strftime` format, where the dates are ambiguous, or ``"excel"`` for day numbers.
    sheet : str, optional
        The worksheet, where several hold such a table.

    Returns
    -------
    DataFrame
        The four columns, under the names given, with dates parsed and NaN for empty values.

    Raises
    ------
    ValueError
        If the file can be read in more than one way. The message names the option to pass.
    """
    names = [time, row, col, value]
    wanted = {folded(name) for name in names}
    if len(wanted) < 4:
        raise ValueError(f"time, row, col and value must be four different columns, not {names}.")

    def is_header(cells: list[Any]) -> bool:
        return wanted <= set(map(folded, cells))

    source = read_sheet(path, is_header, encoding, sheet)
    if not source.rows:
        raise ValueError(f"{path} is empty.")
    start = max(range(len(source.rows[:200])), key=lambda i: _likeness(source.rows[i], wanted))
    header = pd.Index([str(cell) for cell in source.rows[start]])
    places = [header.tolist().index(find_column(header, name)) for name in names]
    records, lines = _records(source, start, places)
    times, rows, cols, values = zip(*records, strict=True)
    return pd.DataFrame(
        {
            time: _times(times, date_format),
            row: _labels(rows, lines),
            col: _labels(cols, lines),
            value: read_numbers(values, lines, source.delimiter, decimal),
        }
    )


def _times(cells: tuple[Any, ...], date_format: str | None) -> pd.Index:
    serial = date_format == "excel"
    times = parse_times(pd.Index(cells, dtype=object), None if serial else date_format)
    numbers = times.dtype.kind in "if"
    if serial and numbers:
        return pd.to_datetime(times, unit="D", origin="1899-12-30")
    if numbers and _SERIAL_DAYS[0] < times.min() <= times.max() < _SERIAL_DAYS[1]:
        warn(
            f"Time labels such as {times[0]} look like a spreadsheet's day numbers. They are kept "
            "as numbers. To read them as dates, pass date_format (--date-format) as 'excel'.",
        )
    return times


def _likeness(cells: list[Any], wanted: set[str]) -> tuple[int, int]:
    """How much a row looks like the header."""
    return len(wanted & set(map(folded, cells))), len(cells)


def _records(source: Sheet, start: int, places: list[int]) -> tuple[list[list[Any]], list[int]]:
    """The four cells of each data line, and its number."""
    header = source.rows[start]
    records, lines = [], []
    for cells, line in zip(source.rows[start + 1 :], source.lines[start + 1 :], strict=True):
        if cells == header:  # repeated where files were joined
            continue
        if len(cells) > len(header):
            raise ValueError(
                f"Line {line} has {len(cells)} cells, but the header has {len(header)}. A decimal "
                "comma or a comma in a label needs quotes."
            )
        record = [cells[place] if place < len(cells) else "" for place in places]
        if "" in record[:3]:
            gap = record.index("")
            raise ValueError(
                f"Line {line} ({str(cells[0])[:40]!r}) has no {header[places[gap]]!r}. "
                "Fill it in, or remove the line if it is a note or a total."
            )
        records.append(record)
        lines.append(line)
    if not records:
        raise ValueError("The table has a header, but no data.")
    return records, lines


def _labels(cells: tuple[Any, ...], lines: list[int]) -> list[Any]:
    """Labels as text, or as integers if all are plainly such, so that CSV and xlsx agree."""
    whole = [int(c) if isinstance(c, float) and c.is_integer() else c for c in cells]
    texts = [unicodedata.normalize("NFC", " ".join(str(cell).split())) for cell in whole]
    spellings: dict[str, str] = {}
    for text in dict.fromkeys(texts):
        first = spellings.setdefault(text.casefold(), text)
        if first != text:
            raise ValueError(
                f"The label {text!r} on line {lines[texts.index(text)]} differs from {first!r} "
                "only in letter case. Spell it one way, or rename one of them."
            )
    if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", text) for text in spellings.values()):
        return [int(text) for text in texts]
    return texts
