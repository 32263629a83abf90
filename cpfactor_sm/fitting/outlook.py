"""Predictions of a fit on some data, in and after the sample, in the data's units."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..data.regressors import Regressors
from ..forecasting.nowcast import deviations, nowcast
from ..forecasting.predictor import one_step, paths
from ..numerics.types import FloatArray
from .applied import Applied


class Outlook(NamedTuple):
    """Predictions of the cells (m, cells) and of the factors (m, d), with standard errors."""

    mean: FloatArray
    se: FloatArray
    factors: FloatArray
    factors_se: FloatArray


def _published(applied: Applied, origin: int, cut: int, stop: int) -> FloatArray:
    """The adjusted periods from `origin` to `stop`, with NaN for gaps and from `cut` on."""
    panel, periods = applied.data.panel, slice(origin, cut)
    values = applied.fit.adjustment.during(panel, periods)
    if panel.filled is not None and applied.origin < cut:
        values[panel.filled[periods].reshape(values.shape)] = np.nan
    return np.vstack([values, np.full((stop - cut, values.shape[1]), np.nan)])


def _ahead(applied: Applied, origin: int, published: FloatArray) -> tuple[FloatArray, Any, Any]:
    """Adjusted periods from `origin` on, and the shares of their variances that are left."""
    fit = applied.fit
    history = fit.adjustment.during(
        applied.data.panel, slice(max(origin - fit.predictor.order, 0), origin)
    )
    if not np.isfinite(published).any():
        return paths(fit.predictor, history, np.zeros(published.shape)), 1.0, 1.0
    return nowcast(fit.predictor, fit.errors, history, published, fit.estimate.cp_readout())


def _after(applied: Applied, steps: int) -> FloatArray:
    return _published(applied, applied.origin, applied.data.nobs, applied.data.nobs + steps)


def _restored(
    applied: Applied,
    path: FloatArray,
    variances: tuple[FloatArray, FloatArray],
    shares: tuple[Any, Any],
    regressors: Regressors | None,
) -> Outlook:
    """Adjusted predictions in the data's units, with the error of the means and slopes added."""
    fit, adjustment = applied.fit, applied.fit.adjustment
    cells = variances[0] + adjustment.leverage(regressors, len(path))[:, None] * fit.error_variances
    se, factors_se = (
        np.sqrt(np.maximum(x * share, 0))
        for x, share in zip((cells, variances[1]), shares, strict=True)
    )
    factors = path @ fit.estimate.cp_readout().T
    return Outlook(
        adjustment.restore(path, regressors),
        se * adjustment.scale + 0 * path,
        factors,
        factors_se + 0 * factors,
    )


def _last(
    applied: Applied, origin: int, published: FloatArray, steps: int, regressors: Regressors | None
) -> Outlook:
    """The last `steps` of the periods from `origin` on."""
    path, *shares = (x[-steps:] if np.ndim(x) else x for x in _ahead(applied, origin, published))
    cells, factors = applied.fit.variances(len(published))
    return _restored(
        applied, path, (cells[-steps:], factors[-steps:]), (shares[0], shares[1]), regressors
    )


def forecast(applied: Applied, steps: int, regressors: Regressors | None) -> FloatArray:
    """The periods after the sample, shape (steps, cells)."""
    path = _ahead(applied, applied.origin, _after(applied, steps))[0]
    return applied.fit.adjustment.restore(path[-steps:], regressors)


def outlook(
    applied: Applied, steps: int, regressors: Regressors | None, partial: FloatArray | None = None
) -> Outlook:
    """The periods after the sample with their uncertainty, given any `partial` values."""
    published, adjustment = _after(applied, steps), applied.fit.adjustment
    if partial is None:
        return _last(applied, applied.origin, published, steps, regressors)
    published[-steps:] = (
        partial - adjustment.restore(np.zeros(partial.shape), regressors)
    ) / adjustment.divisor
    found = _last(applied, applied.origin, published, steps, regressors)
    return found._replace(mean=np.where(np.isfinite(partial), partial, found.mean))


def predictions(applied: Applied, stop: int, dynamic: int, future: Regressors | None) -> Outlook:
    """Every period before `stop`, each from the data before it and before period `dynamic`."""
    fit, panel, origin = applied.fit, applied.data.panel, applied.origin
    known = panel.regressors
    if known is not None and future is not None:
        known = replace(known, values=np.vstack([known.values, future.values]))

    def during(first: int, last: int) -> Regressors | None:
        return known and known.during(slice(first, last))

    cut = min(max(dynamic, fit.predictor.needs), applied.data.known.stop, stop)
    plain = min(cut, origin)
    path = np.vstack([made for *_, made in one_step(fit.predictor, fit.adjustment.blocks(panel))])
    parts = [_restored(applied, path[:plain], fit.variances(1), (1.0, 1.0), during(0, plain))]
    # Within a ragged end each period needs a nowcast of its own.
    for first, last in [*((t, t + 1) for t in range(plain, cut)), (cut, stop)]:
        if first < last:
            start = min(origin, first)
            published = _published(applied, start, first, last)
            parts.append(_last(applied, start, published, last - first, during(first, last)))
    return Outlook(*map(np.vstack, zip(*parts, strict=True)))


def simulations(
    applied: Applied,
    steps: int,
    regressors: Regressors | None,
    rng: np.random.Generator,
    count: int,
) -> FloatArray:
    """Paths after the sample, shape (count, steps, cells)."""
    fit, known = applied.fit, np.isfinite(_after(applied, steps))
    drawn = deviations(fit.predictor, fit.errors, known, rng, count)[-steps:].swapaxes(0, 1)
    return forecast(applied, steps, regressors) + drawn * fit.adjustment.scale
