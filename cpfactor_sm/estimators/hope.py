"""High-order projection estimator (HOPE) of Han, Yang, Zhang and Chen (2024)."""

import numpy as np

from ..numerics.linalg import floored_duals
from ..numerics.sample import Sample
from ..numerics.types import FloatArray
from . import cpca
from .steps.assemble import assemble_sides
from .steps.records import CPEstimate, Loadings, Settings

_MAX_SWEEPS = 200
_TOLERANCE = 1e-6


def estimate(sample: Sample, settings: Settings) -> CPEstimate:
    """Refine composite PCA until the loadings stop moving."""
    selection, rows, cols = cpca.start(sample, settings)
    (rows, cols), converged = _iterate(sample, settings.lags, rows, cols)
    return assemble_sides(sample, (rows, cols), selections=(selection,), converged=bool(converged))


def replicate(sample: Sample, settings: Settings, fitted: CPEstimate) -> Loadings:
    """A and B in a batch of replicates, each from its own composite PCA."""
    rows, cols = cpca.replicate(sample, settings, fitted).sides
    return _iterate(sample, settings.lags, rows, cols)


def _iterate(sample: Sample, lag: int, rows: FloatArray, cols: FloatArray) -> Loadings:
    rows, cols = rows.copy(), cols.copy()
    converged = np.zeros(rows.shape[:-2], dtype=bool)
    for _ in range(_MAX_SWEEPS):
        if converged.ndim:  # only the replicates that still move
            assert sample.weights is not None
            moving = ~converged
            part = sample.reweighted(sample.weights[moving])
            rows[moving], cols[moving], change = _sweep(part, lag, rows[moving], cols[moving])
            converged[moving] = change < _TOLERANCE
        else:
            rows, cols, change = _sweep(sample, lag, rows, cols)
            converged = np.asarray(change < _TOLERANCE)
        if converged.all():
            break
    return Loadings((rows, cols), converged)


def _sweep(
    sample: Sample, lag: int, rows: FloatArray, cols: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Update every a_l, then every b_l, and give the sine of the largest turn."""
    batch, d = rows.shape[:-2], rows.shape[-1]
    all_rows, all_cols = (np.broadcast_to(np.eye(k), (*batch, k, k)) for k in sample.shape)
    series = sample.project(all_rows, floored_duals(cols)).reshape(*batch, sample.shape[0], d, -1)
    new_rows = _top_directions(sample, lag, np.moveaxis(series, -2, 0))
    series = sample.project(floored_duals(new_rows), all_cols).reshape(
        *batch, d, sample.shape[1], -1
    )
    new_cols = _top_directions(sample, lag, np.moveaxis(series, -3, 0))
    cosines = np.minimum((rows * new_rows).sum(-2) ** 2, (cols * new_cols).sum(-2) ** 2)
    return new_rows, new_cols, np.sqrt(np.maximum(1 - cosines.min(-1), 0.0))


def _top_directions(sample: Sample, lag: int, series: FloatArray) -> FloatArray:
    """Each factor's dominant eigenvector for series (d, ..., m, n), shape (..., m, d)."""
    values, vectors = np.linalg.eigh(cpca.symmetric_autocovariance(sample, series, lag))
    negative = -values[..., :1] > values[..., -1:]
    return np.moveaxis(np.where(negative, vectors[..., 0], vectors[..., -1]), 0, -1)


METHOD = cpca.METHOD._replace(
    estimate=estimate, replicate=replicate, iteration="HOPE's iteration", caveat="", fibres=True
)
