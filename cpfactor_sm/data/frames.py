"""Frames of other libraries, types and layouts, as the pandas frames that the rest expects."""

import re
from collections.abc import Hashable
from typing import Any

import pandas as pd

from .calendar.dates import are_periods
from .portfolios import portfolio_columns

TIME_NAMES = {"time", "date", "dates", "period", "year", "quarter", "month", "day", "t"}


def as_pandas(data: Any) -> Any:
    """A frame or series of polars, Arrow and the like in pandas' own types; all else as it is."""
    if type(data).__module__.split(".")[0] in ("polars", "pyarrow", "narwhals", "duckdb", "modin"):
        data = _foreign(data)
    if isinstance(data, pd.Series):
        return pd.Series(_plain(data), _plain_index(data.index), name=data.name)
    if not isinstance(data, pd.DataFrame):
        return data
    data = data.copy(deep=False)
    for place, dtype in enumerate(data.dtypes):
        if isinstance(dtype, pd.ArrowDtype):
            data.isetitem(place, _plain(data.iloc[:, place]))
    data.index, data.columns = _plain_index(data.index), _plain_index(data.columns)
    return data


def _foreign(data: Any) -> Any:
    import narwhals

    frame = narwhals.from_native(data, allow_series=True, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, narwhals.Series):
        return pd.Series(frame.to_list(), name=frame.name or None)
    if not isinstance(frame, narwhals.DataFrame):
        return data
    try:
        return frame.to_pandas()
    except ImportError:  # polars converts through pyarrow, which it does not require
        return pd.DataFrame(frame.to_dict(as_series=False))


def _plain(values: Any) -> Any:
    if not isinstance(values.dtype, pd.ArrowDtype):
        return values.array
    return values.array.__arrow_array__().to_pandas(date_as_object=False).array


def _plain_index(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.MultiIndex):
        return index.set_levels([_plain_index(level) for level in index.levels])
    arrow = isinstance(index.dtype, pd.ArrowDtype)
    return pd.Index(_plain(index), name=index.name) if arrow else index


def period_headers(header: list[Any]) -> dict[int, Any]:
    """The places of the headers that name periods, with those periods, if there are several."""
    # The World Bank's DataBank writes "1960 [YR1960]", and R turns 1960 into X1960.
    names = [re.sub(r" \[YR.*\]$|^X(?=\d{4})", "", x) if isinstance(x, str) else x for x in header]
    found = {k: name for k, name in enumerate(names) if re.search(r"[12]\d{3}", str(name))}
    periods = pd.Index(list(found.values()), dtype=object)
    return found if len(found) > 2 and are_periods(periods) else {}


def with_periods_down(table: pd.DataFrame, time: Hashable, value: Hashable) -> pd.DataFrame:
    """A table whose periods run across its columns, as a long one; any other as it is."""
    if time in table.columns or value in table.columns:
        return table
    if not (periods := period_headers(list(table.columns))):
        return table
    names = [periods.get(k, name) for k, name in enumerate(table.columns)]
    keys = [name for k, name in enumerate(names) if k not in periods]
    return table.set_axis(names, axis=1).melt(
        keys, var_name=time, value_name=value, ignore_index=False
    )


def wide_layout(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame with time on the rows and a column level for each axis, where it can be told how."""
    if frame.columns.nlevels > 1:
        # reset_index leaves the time labels in a first column that has only a top label.
        if frame.empty or set(frame.columns[0][1:]) != {""}:
            return frame
        top = frame.columns[0][0]
        if str(top).lower() not in TIME_NAMES and frame.dtypes.iloc[0].kind not in "MO":
            return frame
        return frame.iloc[:, 1:].set_axis(pd.Index(frame.iloc[:, 0], name=top))
    names = list(frame.columns)
    dated = [
        x for x, kind in frame.dtypes.items() if kind.kind == "M" or str(x).lower() in TIME_NAMES
    ]
    cells = [name for name in names if name not in dated[:1]]
    if cells and all(isinstance(name, tuple) for name in cells):
        order, columns = list(range(len(cells))), pd.MultiIndex.from_tuples(cells)
    elif found := portfolio_columns([str(name).strip() for name in cells]):
        order, columns = found
    elif frame.index.nlevels == 1:
        return frame
    else:
        return frame.T if are_periods(frame.columns) else _entities_across(frame)
    frame = frame.set_index(dated[0]) if dated else frame
    return frame.iloc[:, order].set_axis(columns, axis=1)


def _entities_across(frame: pd.DataFrame) -> pd.DataFrame:
    """Rows such as linearmodels' (entity, time), with a column for each variable."""
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    named = [k for k, level in enumerate(levels) if str(level.name).lower() in TIME_NAMES]
    times = [k for k, level in enumerate(levels) if are_periods(level)]
    times = named if len(times) != 1 else times
    if len(times) != 1 or len(named) > 1:
        raise ValueError(
            f"Cannot tell which level of the rows {list(frame.index.names)} is time. Name that "
            "one 'time', or use from_long."
        )
    if frame.index.has_duplicates:
        twice = frame.index[frame.index.duplicated()][0]
        raise ValueError(f"The row {twice} appears more than once. Drop or average repeats.")
    others = [k for k in range(len(levels)) if k != times[0]]
    wide = frame.unstack(others).reorder_levels([*range(1, len(others) + 1), 0], axis=1)
    axes = [levels[k].unique() for k in others]
    axes = [axis.sort_values() if isinstance(axis, pd.CategoricalIndex) else axis for axis in axes]
    cells = pd.MultiIndex.from_product([*axes, frame.columns])
    return wide.reindex(index=levels[times[0]].unique(), columns=cells)
