"""Fill missing values by iterated low-rank approximation."""

import numpy as np

from ..numerics.components import leading_components
from ..numerics.sample import Sample
from ..numerics.types import BoolArray, FloatArray, IntArray

_COMPONENTS = 12
_MAX_ITERATIONS = 200
_TOLERANCE = 1e-3


def impute(
    values: FloatArray, missing: BoolArray, design: FloatArray | None, standardize: bool
) -> tuple[FloatArray, bool]:
    """A filled copy of (n, *shape) values, and whether the iteration converged."""
    n = len(values)
    flat, gaps = np.array(values, dtype=float).reshape(n, -1), missing.reshape(n, -1)
    seen, periods = ~gaps.all(0), ~gaps.all(1)
    inner = np.ix_(periods, seen)
    known = None if design is None else design[periods]
    flat[inner], converged = _low_rank_fill(flat[inner], gaps[inner], known, standardize)
    if not periods.all():  # nothing in the period itself to go by
        for cell in np.flatnonzero(seen):
            flat[~periods, cell] = np.interp(
                np.flatnonzero(~periods), np.flatnonzero(periods), flat[periods, cell]
            )
    filled = flat.reshape(values.shape)
    if not seen.all():
        _fill_absent_cells(filled, np.reshape(seen, values.shape[1:]), standardize)
    return filled, converged


def _low_rank_fill(
    flat: FloatArray, gaps: BoolArray, design: FloatArray | None, standardize: bool
) -> tuple[FloatArray, bool]:
    """Refill from principal components, shrunk by the first one left out.

    The shrinkage silences components inside the noise, so no rank has to be chosen.
    """
    if not gaps.any():
        return flat, True
    times, cells = np.nonzero(gaps)
    flat[gaps] = np.nanmean(flat, axis=0)[cells]
    count = max(min(_COMPONENTS, min(flat.shape) // 2), 1)
    for _ in range(_MAX_ITERATIONS):
        sample = Sample(flat[:, :, None], design, standardize)
        if sample.unit == 0:
            break
        variances, scores, weights = leading_components(sample, count + 1)
        noise = variances[-1] if len(variances) > count or len(variances) == flat.shape[1] else 0.0
        scores = scores * (1 - noise / variances)[:, None]
        adjusted = np.concatenate([block[gaps[rows]] for rows, block in sample.row_blocks()])
        change = np.einsum("ki,ki->i", scores[:, times], weights[:, cells]) - adjusted
        scale = 1.0 if sample.cell_scale is None else sample.cell_scale[cells]
        flat[gaps] += change * sample.unit * scale
        if np.sqrt(np.mean(change**2)) < _TOLERANCE * np.sqrt(max(noise, 1e-8)):
            break
    else:
        return flat, False
    return flat, True


def _fill_absent_cells(values: FloatArray, seen: BoolArray, standardize: bool) -> None:
    """Fill cells that are never observed, in place, from the rest of their row and column.

    How a row depends on the other rows is learnt in the columns where it is observed.
    """
    means = _additive_fill(values.mean(0), seen)
    scale = np.ones(seen.shape)
    if standardize:
        scale = np.exp(_additive_fill(np.log(np.maximum(values.std(0), 1e-150)), seen))
    centred = np.where(seen, values - means, 0.0) / scale
    for _ in range(20 if (~seen).sum() > 1 else 1):
        for cell in np.argwhere(~seen):
            guesses = [_from_other_rows(centred, seen, cell, axis) for axis in range(seen.ndim)]
            centred[(slice(None), *cell)] = np.mean(guesses, axis=0)
    values[:, ~seen] = (centred * scale + means)[:, ~seen]


def _from_other_rows(centred: FloatArray, seen: BoolArray, cell: IntArray, axis: int) -> FloatArray:
    """One cell's series, from the cells that differ from it along one axis."""
    centred, i = np.moveaxis(centred, axis + 1, -1), cell[axis]
    others = np.arange(seen.shape[axis]) != i
    cases = centred[:, seen.take(i, axis)].reshape(-1, len(others))
    gram = cases.T @ cases
    slopes = np.linalg.lstsq(gram[np.ix_(others, others)], gram[others, i], rcond=1e-12)[0]
    return centred[(slice(None), *np.delete(cell, axis), others)] @ slopes


def _additive_fill(table: FloatArray, seen: BoolArray) -> FloatArray:
    """Unseen entries as the grand mean plus an effect of each axis."""
    known, axes = np.where(seen, table, np.nan), set(range(table.ndim))
    grand = np.nanmean(known)
    effects = (np.nanmean(known, tuple(axes - {k}), keepdims=True) - grand for k in axes)
    return np.where(seen, table, sum(effects, grand))
