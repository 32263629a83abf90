"""The labels of a panel, and the way from arrays back to labelled output."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from .._typing import FloatArray, IntArray, Output
from .timeline import Timeline, spell


def factor_names(count: int, stem: str = "f") -> pd.Index:
    """f1, f2, ..."""
    return pd.Index([f"{stem}{i + 1}" for i in range(count)], dtype=object)


@dataclass(frozen=True)
class Labels:
    """Times, rows and columns. Output is labelled only if the input was.

    `order` is where each column of a wide input lies among the cells, if not row by row.
    """

    time: Timeline
    rows: pd.Index
    cols: pd.Index
    labelled: bool = True
    order: IntArray | None = None

    @classmethod
    @lru_cache(maxsize=16)
    def plain(cls, n: int, p: int, q: int) -> "Labels":
        """Positions, for array input."""
        return cls(Timeline(pd.RangeIndex(n)), pd.RangeIndex(p), pd.RangeIndex(q), labelled=False)

    @property
    def cells(self) -> pd.MultiIndex:
        """(row, column) for each cell, row by row."""
        p, q = len(self.rows), len(self.cols)
        return pd.MultiIndex(
            levels=[self.rows, self.cols],
            codes=np.divmod(np.arange(p * q), q),
            names=[self.rows.name, self.cols.name],
        )

    def place(self, t: int, i: int, j: int) -> str:
        """One entry's position, for a message."""
        row, col = self.rows.tolist()[i], self.cols.tolist()[j]
        return f"({spell(self.time.index[t])}, {row!r}, {col!r})"

    def matrices(self, values: FloatArray, index: pd.Index | None = None) -> Output:
        """Periods (m, pq) as an (m, p, q) array or a wide frame, by default over the sample."""
        if not self.labelled:
            return values.reshape(len(values), len(self.rows), len(self.cols))
        index = self.time.index if index is None else index
        cells = self.cells
        frame = pd.DataFrame(values.reshape(len(values), len(cells)), index, cells)
        return frame if self.order is None else frame.iloc[:, self.order]

    def table(self, values: FloatArray, index: Any, columns: Any) -> Output:
        """A copy of a matrix, as an array or a frame."""
        return pd.DataFrame(values.copy(), index, columns) if self.labelled else values.copy()

    def vector(self, values: FloatArray, index: Any) -> Output:
        """A copy of a vector, as an array or a series."""
        return pd.Series(values.copy(), index) if self.labelled else values.copy()

    def long_index(self, index: pd.Index) -> pd.MultiIndex:
        """(time, row, column) for each entry of some periods."""
        parts = zip((index, self.rows, self.cols), ("time", "row", "col"), strict=True)
        names = [default if part.name is None else part.name for part, default in parts]
        levels = [index, self.rows, self.cols]
        codes = np.indices([len(level) for level in levels]).reshape(3, -1)
        return pd.MultiIndex(levels=levels, codes=codes, names=names)
