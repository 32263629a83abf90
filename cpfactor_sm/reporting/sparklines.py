"""A grid of small curves, laid out as the matrix. One set of axes holds them all, to stay fast."""

from typing import Any

import numpy as np
import pandas as pd

from ..numerics import checks
from ..numerics.types import FloatArray
from .canvas import axis_name, label_ticks


def grid_size(rows: int, cols: int) -> tuple[float, float]:
    """Inches for one grid."""
    return 1.3 + float(np.clip(0.6 * cols, 2.6, 11)), 1.2 + float(np.clip(0.4 * rows, 1.6, 9))


def _placed(values: FloatArray) -> FloatArray:
    """Curves (periods, rows, cols) from -1 to 1, as points (cells, periods, 2) in their cells."""
    periods, rows, cols = values.shape
    i, j = np.indices((rows, cols))
    x = j + np.linspace(-0.44, 0.44, periods)[:, None, None]
    return np.stack([x, i - 0.44 * values], -1).reshape(periods, -1, 2).swapaxes(0, 1)


def draw_bands(ax: Any, lower: FloatArray, upper: FloatArray, **style: Any) -> None:
    """Fill between two sets of curves."""
    outlines = np.concatenate([_placed(lower), _placed(upper)[:, ::-1]], axis=1)
    ax.add_collection(
        checks.optional("matplotlib.collections", "plot").PolyCollection(
            outlines, linewidth=0, **style
        )
    )


def draw_curves(ax: Any, values: FloatArray, **style: Any) -> None:
    """One curve in each cell."""
    ax.add_collection(
        checks.optional("matplotlib.collections", "plot").LineCollection(_placed(values), **style)
    )


def frame_grid(ax: Any, rows: pd.Index, cols: pd.Index) -> None:
    """Borders and labels."""
    ax.hlines(np.arange(len(rows)) + 0.5, -0.5, len(cols) - 0.5, color="0.85", linewidth=0.5)
    ax.vlines(np.arange(len(cols)) + 0.5, -0.5, len(rows) - 0.5, color="0.85", linewidth=0.5)
    ax.set(xlim=(-0.5, len(cols) - 0.5), ylim=(len(rows) - 0.5, -0.5))
    ax.set(xlabel=axis_name(cols, "column"), ylabel=axis_name(rows, "row"))
    label_ticks(ax.yaxis, rows)
    label_ticks(ax.xaxis, cols, rotation=45, ha="right", rotation_mode="anchor")
    ax.tick_params(length=0)
