"""Figure grids, ticks and time axes. matplotlib is imported on use."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from ..numerics import checks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Size: TypeAlias = tuple[float, float] | None
_MOST_TICKS = 30


def grid(
    rows: int, cols: int, figsize: Size, panel: tuple[float, float], **options: Any
) -> tuple[Figure, Any]:
    """A figure and its 2-D array of axes, each `panel` inches unless `figsize` is given."""
    pyplot = checks.optional("matplotlib.pyplot", "plot")
    size = figsize or (panel[0] * cols, panel[1] * rows + 0.4)
    return pyplot.subplots(rows, cols, figsize=size, squeeze=False, layout="constrained", **options)


def wrapped(
    count: int, width: int, figsize: Size, panel: tuple[float, float]
) -> tuple[Figure, Any]:
    """A figure with `count` axes in rows of `width`."""
    figure, axes = grid(-(-count // width), min(count, width), figsize, panel)
    for spare in axes.ravel()[count:]:
        spare.remove()
    return figure, axes.ravel()[:count]


def plain(label: Any) -> str:
    """A label that matplotlib will not read as mathematics."""
    label = ", ".join(map(str, label)) if isinstance(label, tuple) else label
    return str(label).replace("$", r"\$")


def axis_name(labels: pd.Index, default: str) -> str:
    """The name of an axis of the data."""
    return default if None in labels.names else plain(tuple(labels.names))


def label_ticks(axis: Any, labels: pd.Index, **style: Any) -> None:
    """Put the data's labels on an axis, thinned where they would overlap."""
    places = range(0, len(labels), -(-len(labels) // _MOST_TICKS))
    axis.set_ticks(places, [plain(labels[i]) for i in places], fontsize="small", **style)


def time_axis(index: pd.Index) -> Any:
    """Time labels as something that matplotlib can place."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    return index.to_numpy() if index.dtype.kind in "iuf" else np.arange(len(index))


def tidy_time(ax: Any, index: pd.Index, ticks: int = 8) -> None:
    """Keep date ticks few and short."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        dates = checks.optional("matplotlib.dates", "plot")
        locator = dates.AutoDateLocator(minticks=2, maxticks=max(ticks, 6))
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def positions(
    axis: pd.Index, wanted: Sequence[Hashable] | None, what: str, most: int = 10
) -> list[int]:
    """Where the wanted labels lie; by default, the first `most`."""
    if wanted is None:
        return list(range(min(len(axis), most)))
    wanted = [wanted] if isinstance(wanted, str | int) else list(wanted)
    for label in wanted:
        if label not in axis:
            raise ValueError(f"There is no {what} {label!r}. The first are {axis[:5].tolist()}.")
    if not wanted:
        raise ValueError(f"Name at least one {what}.")
    return [int(k) for label in wanted for k in np.ravel(np.arange(len(axis))[axis.get_loc(label)])]
