"""Long tables: one line for each time, row and column."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.types import BoolArray, FloatArray
from .calendar.dates import is_ordered, parse_times, time_order
from .calendar.timeline import Timeline, spell
from .convert import axis_labels, check_expansion, frame_values
from .frames import as_pandas, with_periods_down
from .labels import Labels, axis_word


def folded(name: Any) -> str:
    """A name without regard to spaces and letter case."""
    return " ".join(str(name).split()).casefold()


def find_column(columns: pd.Index, name: Hashable) -> Hashable:
    """The column of that name, or else the one that differs only in spaces and letter case."""
    matches = [key for key in columns if key == name]
    matches = matches or [key for key in columns if folded(key) == folded(name)]
    if len(matches) != 1:
        problem = "several columns" if matches else "no column"
        listed = ", ".join(map(repr, columns[:20]))
        raise ValueError(f"The table has {problem} named {name!r}. Its columns are {listed}.")
    return matches[0]


def time_columns(time: Any, columns: Any) -> list[Hashable]:
    """The one column that holds time, or the several that hold its parts."""
    several = isinstance(time, list) or (isinstance(time, tuple) and time not in columns)
    return list(time) if several else [time]


def axis_columns(row: Any, col: Any, axes: Any) -> list[Any]:
    """The columns that hold the labels, given either way."""
    if axes is None and row is not None and col is not None:
        return [row, col]
    if row is None and col is None and isinstance(axes, list | tuple) and len(axes) > 1:
        return list(axes)
    raise TypeError("Name the label columns by row and col, or by a list of two or more in axes.")


class LongTable:
    """A long table, with the place of each line in the array."""

    def __init__(
        self,
        data: Any,
        time: Any,
        axes: Sequence[Hashable],
        date_format: str | None,
        value: Hashable = None,
    ) -> None:
        data = as_pandas(data)
        if isinstance(data, pd.Series):
            data = data.to_frame()
        if not isinstance(data, pd.DataFrame):
            raise TypeError(f"data must be a DataFrame, not {type(data).__name__}.")
        if data.empty:
            raise ValueError("The table has no data.")
        levels = [name for name in data.index.names if name is not None and name not in data]
        self.data = data.reset_index(levels) if levels else data
        parts = time_columns(time, self.data.columns)
        if value is not None and len(parts) == 1:
            self.data = with_periods_down(self.data, parts[0], value)
        keys = [find_column(self.data.columns, name) for name in (*parts, *axes)]
        if len(set(keys)) < len(keys):
            raise ValueError(f"time and the axes must be different columns, not {keys}.")
        stamps = self.data[keys[: len(parts)]]
        stamps = pd.MultiIndex.from_frame(stamps) if len(parts) > 1 else pd.Index(stamps.iloc[:, 0])
        times, self.keys = parse_times(stamps, date_format), keys
        if not is_ordered(times.unique()):
            raise ValueError(
                f"The time label {times[0]!r} is not a date or a number, so the periods cannot be "
                "sorted. Convert the column, pass date_format, or make it an ordered Categorical."
            )
        codes, index = times.factorize()
        order = np.asarray(time_order(index))
        self._periods, index = order.argsort()[codes], index[order]
        found = [
            axis_labels(pd.Index(self.data[key]), axis_word(k))
            for k, key in enumerate(keys[len(parts) :])
        ]
        places, names = zip(*found, strict=True)
        self._shape = len(index), *map(len, names)
        check_expansion(self._shape, len(data))
        self.labels = Labels(Timeline(index.rename(times.name)), names)
        self._places = np.ravel_multi_index((self._periods, *places), self._shape)
        repeats = np.flatnonzero(pd.Index(self._places).duplicated())
        if len(repeats):
            at = repeats[0]
            raise ValueError(
                f"The table has {len(repeats)} duplicate keys, the first at "
                f"{self.labels.place(*np.unravel_index(self._places[at], self._shape))}. Drop or "
                "aggregate them."
            )

    def column(self, name: Hashable) -> FloatArray:
        """One column's numbers, line by line."""
        return frame_values(self.data[[find_column(self.data.columns, name)]], "data")[:, 0]

    def early_lines(self) -> BoolArray:
        """Which lines lie in the first half of the periods."""
        return self._periods < self._shape[0] / 2

    def wide(self, values: FloatArray) -> pd.DataFrame:
        """A number for each line, as a wide frame with NaN for absent entries."""
        grid = np.full(self._shape, np.nan)
        grid.ravel()[self._places] = values
        return self.labels.matrices(grid)

    def by_period(self, names: list[Hashable]) -> pd.DataFrame:
        """Columns that are common to all cells, with one line a period."""
        index = self.labels.time.index
        if not names:
            return pd.DataFrame(index=index)
        columns = [find_column(self.data.columns, name) for name in names]
        groups = self.data[columns].groupby(self._periods)
        for name, counts in groups.nunique().items():
            if (counts > 1).any():
                raise ValueError(
                    f"The regressor {name!r} differs between cells at "
                    f"{spell(index[counts.argmax()])}. Regressors must be common to all cells."
                )
        return groups.first().set_axis(index)
