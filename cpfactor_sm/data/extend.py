"""The one gate for new data: it is lined up with a model's sample by label, or refused."""

from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.types import FloatArray
from .calendar.dates import is_ordered
from .calendar.matching import continuing, is_unlabelled
from .calendar.spans import spans
from .calendar.timeline import Timeline, spell
from .convert import convert
from .labels import Labels, axis_word
from .layouts import long_table, with_time_axis
from .long import LongTable, folded
from .panel import Panel, make_panel
from .suspects import suspect_codes

# Every order of the axes is tried up to this many axes, which have 720 orders.
_MOST_AXES_PERMUTED = 6


def conformed(panel: Panel, endog: Any, exog: Any, follows: bool, partial: bool = False) -> Panel:
    """New data in any layout, with the cells and regressors of `panel` and NaN for gaps.

    If it `follows` the panel, its time labels take the panel's type, and without any it gets the
    next dates. If it is `partial`, it may lack whole rows and columns, and no period may lie
    between the panel and it.
    """
    old, regressors = panel.labels, panel.regressors
    variables = regressors.variables if regressors else []
    table = long_table(endog, old, variables) if old.labelled else None
    endog = with_time_axis(endog, old) if table is None else table.converted(_values(table, old))
    values, labels, sorter = convert(endog, like=old.time)
    time = labels.time
    if follows:
        listed = table is None and isinstance(endog, list | tuple)  # matrices without dates
        dated = old.labelled and labels.labelled and not listed
        time = (
            _later(time.index, old.time, partial)
            if dated
            else Timeline(old.time.future(len(values)))
        )
    if _has_labels_of(labels, old):
        values = _in_cells(values, labels, old, whole=table is None and not partial)
        labels = replace(old, labelled=old.labelled or not follows)
    elif values.shape[1:] != old.shape:
        raise ValueError(f"The new matrices are {values.shape[1:]}, the model's {old.shape}.")
    labels = replace(old if follows else labels, time=time)
    if regressors is not None:
        if exog is None and table is not None and all(map(table.has, variables)):
            exog = table.by_period(variables).set_axis(time.index)
        regressors = regressors.like(exog, labels, sorter, old.time if follows else None)
    elif exog is not None:
        raise ValueError("The model has no regressors, so it takes no exog.")
    new = make_panel(values, labels, regressors)
    if not partial:
        return new
    if np.isinf(values).any():
        raise ValueError("partial has infinite values. Use NaN for what is not yet published.")
    # The dates were checked against the sample's. On their own they are too few to judge.
    return replace(new, alerts=tuple(suspect_codes(new.values, labels)))


def _values(table: LongTable, old: Labels) -> FloatArray:
    """A long table's numbers: its value columns, or the response of the model's formula."""
    if table.values or old.long_form is None:
        return table.numbers()
    from .formula import new_response

    return new_response(old.long_form, table)


def _has_labels_of(new: Labels, old: Labels) -> bool:
    """Whether cells can be matched by label. An array's labels are its positions."""
    if not new.labelled or len(new.axes) != len(old.axes):
        return False
    return old.labelled or (
        new.shape == old.shape and all(set(axis) == set(range(len(axis))) for axis in new.axes)
    )


def _axis_order(new: Labels, old: Labels) -> tuple[int, ...]:
    """For each of the model's axes, the new data's axis: by name, by labels, or else by place."""
    count = len(old.axes)
    names, wanted = ([x.name and folded(x.name) for x in side.axes] for side in (new, old))
    named = {
        k: names.index(name)
        for k, name in enumerate(wanted)
        if name and names.count(name) == wanted.count(name) == 1
    }
    free = [k for k in range(count) if k not in named.values()]
    orders = []
    for others in map(iter, permutations(free) if len(free) <= _MOST_AXES_PERMUTED else [free]):
        orders.append(tuple(named[k] if k in named else next(others) for k in range(count)))
    fitting = [
        order
        for order in orders
        if all(new.axes[k].isin(axis).all() for k, axis in zip(order, old.axes, strict=True))
    ]
    if len(fitting) > 1 and fitting[0] != tuple(range(count)):
        raise ValueError(
            "The levels of the new data are in another order than the model's, and share labels. "
            "Put them in the model's order, or give the levels of both the same names."
        )
    return (fitting or orders)[0]


def _in_cells(values: FloatArray, new: Labels, old: Labels, whole: bool) -> FloatArray:
    """The values in the model's cells. Unless they must be `whole`, absent labels get NaN."""
    order = _axis_order(new, old)
    values = values.transpose(0, *(k + 1 for k in order))
    for k, (axis, known) in enumerate(zip((new.axes[k] for k in order), old.axes, strict=True)):
        places = axis.get_indexer(known)
        odd = [*axis[~axis.isin(known)].tolist(), *known[(places < 0) & whole].tolist()]
        if odd:
            raise ValueError(
                f"The new data and the model's differ in the {axis_word(k)} {odd[0]!r}. Use the "
                "model's labels, with NaN for a series that has no values."
            )
        if not axis.equals(known):
            values = values.take(places, axis=k + 1).astype(float, copy=False)
            np.moveaxis(values, k + 1, 0)[places < 0] = np.nan
    return values


def _later(given: pd.Index, sample: Timeline, adjoining: bool) -> Timeline:
    """The time labels of periods after the sample, which must be the next ones if `adjoining`."""
    known = sample.index
    # Where the sample itself counts from 0, a second count from 0 may be the sample once more.
    if is_unlabelled(given) and (adjoining or not is_unlabelled(known)):
        return Timeline(sample.future(len(given)))
    given = continuing(given, sample)
    if not adjoining or given.equals(expected := sample.future(len(given))):
        return Timeline(given)
    # Trading days, uneven dates and text have no certain next label.
    if sample.assumption and (not is_ordered(known) or _follows(known, given)):
        longer = Timeline(known.append(given))
        if longer.index.is_unique and len(longer.gaps) <= len(sample.gaps):
            return Timeline(given)
    raise ValueError(
        f"partial must hold the periods from {spell(expected[0])} on, without gaps, but it runs "
        f"from {spell(given[0])} to {spell(given[-1])}. Append the earlier ones, or add them as "
        "NaN."
    )


def _follows(before: pd.Index, after: pd.Index) -> bool:
    try:
        counted = spans(before[-1:].append(after[:1]))
        return bool(counted.numbers[1] > counted.numbers[0] if counted else after[0] > before[-1])
    except (TypeError, ValueError):
        return False


def joined(first: Panel, second: Panel) -> Panel:
    """One panel after the other."""
    before, after = first.labels.time.index, second.labels.time.index
    if is_ordered(before) and not _follows(before, after):
        raise ValueError(
            f"The new data must follow {spell(before[-1])}, in time labels of the same kind, "
            f"but it starts at {spell(after[0])}."
        )
    if len(repeated := after[after.isin(before)]):
        raise ValueError(f"The period {spell(repeated[0])} is in the sample already. Drop it.")
    regressors = first.regressors
    if regressors is not None and second.regressors is not None:
        stacked = np.vstack([regressors.values, second.regressors.values])
        regressors = replace(regressors, values=stacked)
    index = before.append(after).rename(before.name)
    labels = replace(first.labels, time=Timeline(index, first.labels.time.freq))
    panel = make_panel(np.concatenate([first.values, second.values]), labels, regressors)
    return replace(panel, hindsight=first.hindsight)
