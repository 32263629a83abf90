"""Read the wanted columns of a Parquet, Feather or Stata file."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from ...numerics import checks
from ..calendar.dates import are_periods
from ..frames import period_headers
from ..long import folded
from .limits import check_table
from .sheet import Sheet, Wanted, trimmed

# Formats from 117 on start with a tag, and older ones with their number, a byte order and a 1.
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00")
_STATA_EPOCH = 1960
# The first four bytes of a Zstandard frame, an LZ4 frame, and the skippable frames of both.
_FRAME_MARKS = 0xFD2FB528, 0x184D2204, *range(0x184D2A50, 0x184D2A60)
# No machine allocates a terabyte, so a larger word before such a mark is data that looks like one.
_LARGEST_CLAIM = 2**40


def is_columnar(content: bytes) -> bool:
    """Whether a file starts as one of these formats does."""
    return content.startswith((b"PAR1", b"ARROW1")) or bool(_STATA.match(content))


def read_columnar(content: bytes, wanted: Wanted | None, path: Any) -> Sheet:
    """The cells of the wanted columns. The header also lists the others, for messages."""
    read = {b"PAR1": _parquet, b"ARRO": _feather}.get(content[:4], _stata)
    header, table = read(content, wanted, path)
    table = table.reset_index([name for name in table.index.names if name is not None])
    table = table[_chosen(list(table.columns), wanted)]
    characters = 0
    for name, column in table.items():
        if column.dtype == object or isinstance(column.dtype, pd.CategoricalDtype):
            try:
                counts = column.value_counts(sort=False)
                nested = any(isinstance(x, np.ndarray | list | dict) for x in counts.index)
            except TypeError:
                nested = True
            if nested:
                raise ValueError(
                    f"The column {name!r} of {path} holds lists. Use one value a line."
                )
            characters += sum(len(str(text)) * count for text, count in counts.items())
    check_table(table.size, characters, len(content), path)  # a text is stored once for all lines
    names = [*table.columns, *(x for x in header if x not in set(map(str, table.columns)))]
    cells = table.astype(object).where(table.notna(), None).to_numpy()
    rows = [trimmed(row) for row in (names, *cells)]
    return Sheet([row for row in rows if row], [k for k, row in enumerate(rows, 1) if row], None)


def _chosen(header: list[Any], wanted: Wanted | None) -> list[Any]:
    """The wanted columns, and any that are periods if the values are not all found."""
    if wanted is None:
        return header
    across = {} if wanted.values <= set(map(folded, header)) else period_headers(header)
    names = wanted.times | wanted.labels | wanted.values
    return [name for k, name in enumerate(header) if folded(name) in names or k in across]


@contextmanager
def _parsing(path: Any) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Arrow and pandas raise all kinds on a damaged file
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ValueError(f"{path} is damaged or cannot be read: {cause}") from error


def _parquet(content: bytes, wanted: Wanted | None, path: Any) -> tuple[list[str], pd.DataFrame]:
    parquet = checks.optional("pyarrow.parquet", "parquet")
    with _parsing(path):
        head = parquet.read_metadata(io.BytesIO(content))
        header = head.schema.to_arrow_schema().names
        names = _chosen(header, wanted)
        groups = [head.row_group(k) for k in range(head.num_row_groups)]
        chunks = [group.column(k) for group in groups for k in range(group.num_columns)]
        chunks = [
            x for x in chunks if {x.path_in_schema, x.path_in_schema.split(".")[0]} & {*names}
        ]
    size = sum(x.total_uncompressed_size for x in chunks)
    check_table(sum(x.num_values for x in chunks), size, len(content), path)
    texts = {x.path_in_schema for x in chunks if x.has_dictionary_page} & set(names)
    with _parsing(path):
        return header, pd.read_parquet(io.BytesIO(content), columns=names, read_dictionary=texts)


def _feather(content: bytes, wanted: Wanted | None, path: Any) -> tuple[list[str], pd.DataFrame]:
    arrow, dataset = (checks.optional(name, "parquet") for name in ("pyarrow", "pyarrow.dataset"))
    # Arrow does not tell the unpacked size, but writes it in the word before each packed frame.
    words = np.frombuffer(content, "<u8", len(content) // 8)
    sizes = words[:-1][np.isin(words[1:].astype(np.uint32), _FRAME_MARKS)]
    check_table(0, int(sizes[sizes < _LARGEST_CLAIM].sum()), len(content), path)
    with _parsing(path):
        fragment = dataset.IpcFileFormat().make_fragment(arrow.py_buffer(content))
        header, rows = fragment.physical_schema.names, fragment.count_rows()
    names = _chosen(header, wanted)
    check_table(rows * max(len(names), 1), 0, len(content), path)
    with _parsing(path):
        return header, pd.read_feather(io.BytesIO(content), columns=names)


def _stata(content: bytes, wanted: Wanted | None, path: Any) -> tuple[list[str], pd.DataFrame]:
    """Value labels name the rows and columns. A number that has a label stays a number."""

    def read(names: list[str], **options: bool) -> pd.DataFrame:
        return pd.read_stata(io.BytesIO(content), columns=names, **options)

    with _parsing(path), warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
        with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
            header = list(reader.variable_labels())
        names = _chosen(header, wanted)
        table = read(names, convert_dates=False, convert_categoricals=False)
        keys = [x for x in names if wanted and folded(x) in wanted.times | wanted.labels]
        for name, column in read(keys).items():
            if column.dtype.kind == "M":
                table[name] = _stata_periods(table[name], column)
            elif (wanted and folded(name) in wanted.labels) or are_periods(pd.Index(column)):
                table[name] = column
    return header, table


def _stata_periods(counts: pd.Series, dates: pd.Series) -> pd.Series:
    """Dates as the years, half-years, quarters or months that Stata counts them in, if any."""
    known, months = dates.notna(), 12 * (dates.dt.year - _STATA_EPOCH) + dates.dt.month - 1
    if (counts == dates.dt.year)[known].all():
        return counts
    for length, freq in ((1, "M"), (3, "Q")):
        if (length * counts == months)[known].all():
            return dates.dt.to_period(freq)
    if (6 * counts == months)[known].all():
        return dates.dt.strftime("%Y") + np.where(dates.dt.month > 6, "H2", "H1")
    return dates
