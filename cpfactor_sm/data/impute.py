"""Fill missing values by iterated low-rank approximation."""

import numpy as np

from .._typing import BoolArray, FloatArray
from ..estimators.components import leading_components
from ..estimators.sample import Sample

_COMPONENTS = 12
_MAX_ITERATIONS = 200
_TOLERANCE = 1e-3


def impute(
    values: FloatArray, missing: BoolArray, design: FloatArray | None, standardize: bool
) -> tuple[FloatArray, bool]:
    """A filled copy of (n, p, q) values, and whether the iteration converged."""
    n, p, q = values.shape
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
    filled = flat.reshape(n, p, q)
    if not seen.all():
        _fill_absent_cells(filled, seen.reshape(p, q), standardize)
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
        for i, j in np.argwhere(~seen):
            by_rows = _from_other_rows(centred, seen, i, j)
            by_cols = _from_other_rows(centred.swapaxes(1, 2), seen.T, j, i)
            centred[:, i, j] = (by_rows + by_cols) / 2
    values[:, ~seen] = (centred * scale + means)[:, ~seen]


def _from_other_rows(centred: FloatArray, seen: BoolArray, i: int, j: int) -> FloatArray:
    others = np.arange(len(seen)) != i
    cases = centred[:, :, seen[i]].swapaxes(1, 2).reshape(-1, len(seen))
    gram = cases.T @ cases
    slopes = np.linalg.lstsq(gram[np.ix_(others, others)], gram[others, i], rcond=1e-12)[0]
    return centred[:, others, j] @ slopes


def _additive_fill(table: FloatArray, seen: BoolArray) -> FloatArray:
    """Unseen entries as row mean plus column mean less the grand mean."""
    known = np.where(seen, table, np.nan)
    guess = np.nanmean(known, 1)[:, None] + np.nanmean(known, 0) - np.nanmean(known)
    return np.where(seen, table, guess)
