"""Line new data up with the data that a model was fitted to."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.types import FloatArray
from .calendar.dates import is_ordered
from .calendar.spans import spans
from .calendar.timeline import Timeline, spell
from .convert import convert, same_labels
from .frames import as_pandas
from .labels import axis_word
from .panel import Panel, make_panel


def conformed(panel: Panel, endog: Any, exog: Any, follows: bool) -> Panel:
    """New data with the rows, columns and regressors of `panel`.

    If it `follows` the panel and has no labels of its own, it gets the next dates.
    """
    old = panel.labels
    if isinstance(endog, np.ndarray) and endog.shape == panel.values.shape[1:]:
        endog = endog[None]
    values, labels, sorter = convert(endog)
    if labels.labelled and old.labelled and len(labels.axes) == len(old.axes):
        for k, (new_axis, old_axis) in enumerate(zip(labels.axes, old.axes, strict=True)):
            if not same_labels(new_axis, old_axis):
                odd = new_axis.symmetric_difference(old_axis, sort=False).tolist()[0]
                raise ValueError(
                    f"The new data and the model's differ in the {axis_word(k)} {odd!r}."
                )
            values = values.take(new_axis.get_indexer(old_axis), axis=k + 1)
        labels = replace(old, time=labels.time)
    elif values.shape[1:] != panel.values.shape[1:]:
        raise ValueError(
            f"The new matrices are {values.shape[1:]}, the model's {panel.values.shape[1:]}."
        )
    elif follows:
        labels = replace(old, time=Timeline(old.time.future(len(values))))
    regressors = None
    if panel.regressors is not None:
        if sorter is not None and isinstance(exog, np.ndarray | list):
            exog = np.asarray(exog)[sorter]
        regressors = panel.regressors.like(exog, labels.time.index)
    elif exog is not None:
        raise ValueError("The model has no regressors, so it takes no exog.")
    return make_panel(values, labels, regressors)


def next_periods(panel: Panel, partial: Any) -> FloatArray:
    """Values for the periods right after a panel. Cells that a frame lacks count as NaN."""
    labels, partial = panel.labels, as_pandas(partial)
    if isinstance(partial, pd.Series) and partial.index.nlevels == len(labels.axes):
        partial = pd.DataFrame([partial.to_numpy()], labels.time.future(1), partial.index)
    if (
        isinstance(partial, pd.DataFrame)
        and partial.columns.is_unique
        and partial.columns.isin(labels.cells).all()
    ):
        partial = partial.reindex(columns=labels.cells)
    new = conformed(replace(panel, regressors=None), partial, None, follows=True)
    if np.isinf(new.values).any():
        raise ValueError("partial has infinite values. Use NaN for what is not yet published.")
    given, expected = new.labels.time.index, labels.time.future(len(new.values))
    undated = isinstance(given, pd.RangeIndex) and given.start == 0
    if not (undated or not labels.labelled or given.equals(expected)):
        try:
            follows = labels.time.assumption and (
                not is_ordered(given) or given[0] > labels.time.index[-1]
            )
        except TypeError:
            follows = False
        if not follows:
            raise ValueError(
                f"partial must hold the periods from {spell(expected[0])} on, without gaps, but it "
                f"runs from {spell(given[0])} to {spell(given[-1])}. Append the earlier ones, or "
                "add them as NaN."
            )
    return np.asarray(new.values, dtype=float)


def joined(first: Panel, second: Panel) -> Panel:
    """One panel after the other."""
    before, after = first.labels.time.index, second.labels.time.index
    if is_ordered(before):
        try:
            counted = spans(before[-1:].append(after[:1]))
            later = counted.numbers[1] > counted.numbers[0] if counted else after[0] > before[-1]
        except TypeError:
            later = False
        if not later:
            raise ValueError(
                f"The new data must follow {spell(before[-1])}, in time labels of the same kind, "
                f"but it starts at {spell(after[0])}."
            )
    regressors = first.regressors
    if regressors is not None and second.regressors is not None:
        stacked = np.vstack([regressors.values, second.regressors.values])
        regressors = replace(regressors, values=stacked)
    index = before.append(after).rename(before.name)
    labels = replace(first.labels, time=Timeline(index, first.labels.time.freq))
    panel = make_panel(np.concatenate([first.values, second.values]), labels, regressors)
    return replace(panel, hindsight=first.hindsight)
