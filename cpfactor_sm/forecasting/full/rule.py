"""The mix of a forecast with factors and one without."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...numerics.types import BoolArray, FloatArray
from ..predictor import Factors, Past, one_step, paths, responses
from .cells import CellDynamics
from .lags import unbroken
from .shrinkage import shrunk_var
from .stability import growth, largest_root

_LEAST_WEIGHT = 0.25  # a mix of two models gains more, further ahead, than one step shows
_PROBES, _EXACT_PROBES = 64, 24
_CHECKED_STEPS, _CHECKED_ORIGINS = 8, 400


@dataclass(frozen=True)
class FullDynamics:
    """What the rule estimates, for data less its `centre`.

    The forecast with factors has `weight`: the VAR `coefs`, and `rest` for what the factors leave.
    `alone` is the one without. `probes` (m, cells) stand for the one-step errors: the sum of their
    outer products is about the errors' correlation matrix. `excess` is, for the first horizons, the
    sample's squared errors over what uncorrelated one-step errors would give.
    """

    centre: FloatArray
    alone: CellDynamics
    rest: CellDynamics | None
    coefs: FloatArray
    weight: float
    terms: float
    probes: FloatArray
    excess: FloatArray

    @property
    def parts(self) -> list[CellDynamics]:
        """The one or two sets of cell dynamics."""
        return [self.alone, *filter(None, [self.rest])]

    @property
    def lags(self) -> tuple[int, ...]:
        """Every lag at which a cell's own past enters."""
        return tuple(sorted({lag for part in self.parts for lag in part.lags}))

    def damped(self, rate: float) -> FullDynamics:
        """The same with every root multiplied by `rate`."""
        coefs = self.coefs * rate ** np.arange(1, len(self.coefs) + 1)[:, None, None]
        rest = self.rest.damped(rate) if self.rest else None
        return replace(self, alone=self.alone.damped(rate), rest=rest, coefs=coefs)


@dataclass(frozen=True)
class Full:
    """A `Predictor` that remembers the cells, what the factors leave of them, and the factors."""

    factors: Factors
    fitted: FullDynamics

    @property
    def order(self) -> int:
        """The longest lag."""
        return max(self.fitted.lags[-1], len(self.fitted.coefs))

    @property
    def needs(self) -> int:
        """The unbroken run of lags."""
        return unbroken(self.fitted.lags)

    @property
    def terms(self) -> float:
        """Twice the free terms: they shrink the errors in the sample, and add to those after it."""
        return 2 * self.fitted.terms

    def states(self, values: FloatArray) -> FloatArray:
        """The three, side by side."""
        fitted, centred = self.fitted, values - self.fitted.centre
        if fitted.rest is None:
            return fitted.alone.states(centred)
        series = centred @ self.factors.readout.T
        rest = fitted.rest.states(centred - series @ self.factors.basis)
        return np.concatenate([fitted.alone.states(centred), rest, series], axis=-1)

    def predict(self, past: Past) -> FloatArray:
        """The weighted mean of the two forecasts."""
        fitted, cells = self.fitted, len(self.fitted.centre)
        made = fitted.alone.predict(lambda k: past(k)[..., :cells])
        if fitted.rest is not None:
            series = sum(past(k)[..., 2 * cells :] @ x.T for k, x in enumerate(fitted.coefs, 1))
            other = series @ self.factors.basis + fitted.rest.predict(
                lambda k: past(k)[..., cells : 2 * cells]
            )
            made = made + fitted.weight * (other - made) * (fitted.alone.scale > 0)
        return made + fitted.centre

    def without_factors(self, one_step: FloatArray) -> Full:
        """The dynamics of the rest alone."""
        fitted = self.fitted
        rest, none = fitted.rest or fitted.alone, np.zeros((0, 0, 0))
        errors = fitted.probes * np.sqrt(one_step)
        probes = _probes(errors - errors @ self.factors.readout.T @ self.factors.basis)
        return Full(
            self.factors.none(),
            FullDynamics(0 * fitted.centre, rest, None, none, 0.0, rest.terms, probes, np.ones(1)),
        )

    def excess(self, steps: int) -> FloatArray:
        """What was measured, and its last value from there on."""
        return self.fitted.excess[np.minimum(np.arange(steps), len(self.fitted.excess) - 1)]

    def variances(
        self, one_step: FloatArray, readout: FloatArray, steps: int, n: int
    ) -> tuple[FloatArray, FloatArray]:
        """The squared responses to the probes, added up over the horizons."""
        cells, factors = np.zeros((steps, len(one_step))), np.zeros((steps, len(readout)))
        path = responses(self, self.fitted.probes * np.sqrt(one_step))
        drift, level = np.zeros(()), np.zeros(cells.shape)
        for step, effect in zip(range(steps), path, strict=False):
            # An error in the estimated mean acts as the same shock in every period.
            drift = drift + effect
            level[step] = (drift**2).sum(0) / n
            cells[step], factors[step] = (effect**2).sum(0), ((effect @ readout.T) ** 2).sum(0)
            if (
                step > self.order
                and cells[step - self.order : step].sum() <= 1e-12 * one_step.sum()
            ):
                level[step:] = level[step]
                break
        cells[0] = one_step
        excess = self.excess(steps)[:, None]
        return excess * (
            cells.cumsum(0) + np.maximum(level - level[0], 0.0)
        ), excess * factors.cumsum(0)


def estimate(
    factors: Factors,
    values: FloatArray,
    shape: tuple[int, ...],
    filled: BoolArray | None,
    var_order: int | None,
) -> FullDynamics:
    """Fit adjusted values (n, cells). `var_order` fixes the factors' lags."""
    seen = np.ones(values.shape, bool) if filled is None else ~filled.reshape(values.shape)
    centre, d = values.mean(0), len(factors.basis)
    centred = values - centre
    centred[:, np.ptp(values, axis=0) <= 1e-12 * np.abs(centre)] = 0.0
    alone = CellDynamics.estimate(centred, shape, seen)
    seen = seen & (alone.scale > 0)
    fitted = FullDynamics(
        centre, alone, None, np.zeros((0, d, d)), 0.0, alone.terms, np.empty(0), np.ones(1)
    )
    if d:
        series = centred @ factors.readout.T
        left = centred - series @ factors.basis
        rest = CellDynamics.estimate(left * (left.std(0) > 1e-9 * alone.scale), shape, seen)
        order = var_order or unbroken(replace(fitted, rest=rest).lags)
        coefs, free = shrunk_var(series, order)
        fitted = replace(fitted, rest=rest, coefs=coefs)
        ends = (_errors(Full(factors, replace(fitted, weight=x)), values, seen) for x in (0.0, 1.0))
        common = 1 - min((left**2).sum() / (centred**2).sum(), 1.0)
        extra = common * free + (1 - common) * rest.terms - alone.terms
        weight = _factor_weight(next(ends), next(ends), extra)
        terms = alone.terms + weight * extra
        fitted = replace(fitted, weight=weight, terms=float(terms))
    # A random mix of the errors reaches every root, and the cells' order has no effect on it.
    errors = _errors(Full(factors, fitted), values, seen)
    shock = np.random.default_rng(0).standard_normal(len(errors)) @ errors
    for _ in range(10):
        predictor = Full(factors, fitted)
        if (excess := growth(predictor, shock) / largest_root(predictor.order)) <= 1 + 2e-4:
            break
        fitted = fitted.damped(1 / excess)
        errors = _errors(Full(factors, fitted), values, seen)
    return replace(fitted, probes=_probes(errors), excess=_excess(Full(factors, fitted), errors))


def _errors(predictor: Full, values: FloatArray, seen: BoolArray) -> FloatArray:
    ((_, _, predicted),) = one_step(predictor, [(slice(0, len(values)), values)])
    return ((values - predicted) * seen)[predictor.needs :]


def _factor_weight(without: FloatArray, within: FloatArray, extra: float) -> float:
    """One half, unless the two forecasts' errors clearly favour another mix.

    The factors' `extra` free terms flatter them in the sample, which is taken off.
    """
    errors = (without + within) / 2
    sizes = np.maximum(errors.std(0), 1e-100)
    gains, errors = (without - within) / sizes, np.clip(errors / sizes, -3, 3)
    products, squares = (
        (gains * errors).sum(1) - extra * gains.shape[1] / len(gains),
        (gains**2).sum(1),
    )
    shift = products.sum() / max(squares.sum(), 1e-100)
    doubt = 9 * ((products - shift * squares) ** 2).sum() / max(products.sum() ** 2, 1e-100)
    return float(np.clip(0.5 + shift * max(1 - doubt, 0.0), _LEAST_WEIGHT, 1.0))


def _excess(predictor: Full, errors: FloatArray) -> FloatArray:
    """By horizon, how much the one-step errors' own dependence adds, as with long memory."""
    steps = min(_CHECKED_STEPS, len(errors) // 10)
    if steps < 2:
        return np.ones(1)
    starts = np.arange(len(errors) - steps)[:: 1 + len(errors) // _CHECKED_ORIGINS]
    shocks = np.stack([errors[starts + step] for step in range(steps)])
    # Random signs keep each error's size, and so the turbulent periods, but not their order.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (steps, len(starts), 1))
    history = predictor.fitted.centre[None]
    actual, apart = (
        ((paths(predictor, history, x) - history) ** 2).sum(1) for x in (shocks, signs * shocks)
    )
    sizes = np.maximum((actual + apart).mean(0), 1e-100)
    ratios = (actual / sizes).sum(1) / np.maximum((apart / sizes).sum(1), 1e-100)
    return np.maximum.accumulate(np.maximum(ratios, 1.0))


def _probes(errors: FloatArray) -> FloatArray:
    """The leading components of the errors' correlations, and random mixes of what those leave."""
    rng, errors = (
        np.random.default_rng(0),
        errors / np.maximum(np.linalg.norm(errors, axis=0), 1e-100),
    )
    if min(errors.shape) <= _PROBES:
        _, sizes, rows = np.linalg.svd(errors, full_matrices=False)
        return sizes[:, None] * rows
    series = np.linalg.qr(errors @ (errors.T @ rng.standard_normal((len(errors), _EXACT_PROBES))))[
        0
    ]
    leading = series.T @ errors
    mixes = rng.standard_normal((_PROBES - _EXACT_PROBES, len(errors)))
    others = mixes @ errors - (mixes @ series) @ leading
    lacking = np.maximum((errors**2).sum(0) - (leading**2).sum(0), 0.0)
    return np.vstack([leading, others * np.sqrt(lacking / np.maximum((others**2).sum(0), 1e-100))])
