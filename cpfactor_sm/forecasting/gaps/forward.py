"""One pass through the periods, which nowcasts each gap and never looks ahead.

A Kalman filter of the whole rule would need a covariance of cells times lags. This pass keeps its
two parts that matter. A period's surprises reach its gaps through the errors' common components.
What stays unknown reaches later periods through each cell's own lags (`OwnErrors`), and through
the whole rule for as far as the common components stayed unknown too.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...numerics.types import BoolArray, FloatArray
from ..predictor import Predictor, Recursion
from .errors import ErrorModel
from .own import OwnDynamics, OwnErrors

# A period's common shock is forgotten once less than this share of it is unknown, or at this age.
_LEAST_UNKNOWN, _OLDEST_UNKNOWN = 0.01, 200


class Variances(NamedTuple):
    """Of the cells (..., cells), of their levels (..., cells) and of the factors (..., d)."""

    cells: FloatArray
    levels: FloatArray
    factors: FloatArray


class Step(NamedTuple):
    """One period of the pass.

    `values` has nowcasts in its gaps. `added` is what earlier gaps add to the variance of its
    prediction, and `left` is the variance of its own error that its observed cells leave.
    """

    values: FloatArray
    added: Variances
    left: Variances


@dataclass(frozen=True)
class GapModel:
    """What the pass needs of a fit. `variances` gives those of forecasts from complete data."""

    predictor: Predictor
    errors: ErrorModel
    own: OwnDynamics
    readout: FloatArray
    variances: Callable[[int], Variances]


class ForwardPass:
    """The state after `history` (periods, cells), which is complete, and then after each step."""

    def __init__(self, model: GapModel, history: FloatArray) -> None:
        self._model, self._history = model, history
        self._recursion = Recursion(model.predictor, history)
        self._own = OwnErrors(model.own, model.errors.mean_error)
        # By age from 1: the share of a period's common shock that is still unknown.
        self._unknown = np.zeros(0)
        self._level_gap = np.zeros(history.shape[1])
        self._growth: tuple[Variances, FloatArray] | None = None
        self.steps: list[Step] = []

    def copy(self) -> ForwardPass:
        """A pass that can go on without changing this one."""
        other = copy.copy(self)
        other._own, other.steps = copy.deepcopy(self._own), list(self.steps)  # noqa: SLF001
        other._recursion = Recursion(self._model.predictor, self.recent())  # noqa: SLF001
        return other

    def recent(self) -> FloatArray:
        """The completed periods that the next prediction needs."""
        order = max(self._model.predictor.order, 1)
        return np.vstack([self._history, *(step.values for step in self.steps[-order:])])[-order:]

    @property
    def unknown_share(self) -> float:
        """How much of the last period's common shock is unknown."""
        return float(self._unknown[0]) if len(self._unknown) else 0.0

    def advance(
        self, values: FloatArray, level_missing: BoolArray, nowcast: FloatArray | None = None
    ) -> None:
        """Take one period (cells,) with NaN for gaps. A given `nowcast` fills them."""
        errors, missing = self._model.errors, np.isnan(values)
        added = Variances(*(part[0] for part in self._added(self._own.variances()[:, None])))
        shares, common, factors = np.zeros(len(values)), 0.0, np.zeros(len(self._model.readout))
        if missing.any():
            predicted = self._recursion.predict() + np.zeros(len(values))
            shock, doubt = self._common_shock(values - predicted, added.cells)
            if nowcast is None:
                nowcast = predicted + errors.sizes * (shock @ errors.loadings)
            values = np.where(missing, nowcast, values)
            unknown = ((doubt @ errors.loadings) * errors.loadings).sum(0) * missing
            shares = unknown + errors.noise * missing
            total = (errors.loadings**2).sum()
            common = 1.0 if missing.all() else unknown.sum() / max(total, 1e-300)
            weights = self._model.readout * np.sqrt(errors.variances) * missing
            exposure = weights @ errors.loadings.T
            factors = weights**2 @ errors.noise + ((exposure @ doubt) * exposure).sum(1)
        left = shares * errors.variances
        self.steps.append(Step(values, added, Variances(left, left, factors)))
        self._recursion.observe(values)
        self._own.advance(left, missing, level_missing)
        self._level_gap = (self._level_gap + 1) * level_missing
        unknown = common * np.r_[1.0, self._unknown[: _OLDEST_UNKNOWN - 1]]
        self._unknown = unknown[unknown >= _LEAST_UNKNOWN]

    def _common_shock(
        self, surprises: FloatArray, added: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The mean of z_t given the surprises that are not NaN, and its covariance.

        A cell that was unsure before, as after a long gap, counts for less.
        """
        errors = self._model.errors
        used, identity = np.isfinite(surprises) & (errors.sizes > 0), np.eye(len(errors.loadings))
        if not used.any():
            return np.zeros(len(identity)), identity
        shares = added[used] / errors.variances[used]
        # What every observed cell was unsure of is common, and makes the shock itself larger.
        shared = float(np.median(shares)) * self.unknown_share
        noise = errors.noise[used] * (1 + shared) + np.maximum(shares - shared, 0.0)
        weighted = errors.loadings[:, used] / noise
        doubt = np.linalg.inv(identity / (1 + shared) + weighted @ errors.loadings[:, used].T)
        return doubt @ weighted @ (surprises[used] / errors.sizes[used]), doubt / (1 + shared)

    def ahead(self, steps: int) -> Variances:
        """What the gaps add to the variance of forecasts, by horizon."""
        own, found = copy.deepcopy(self._own), []
        every = np.ones(self._history.shape[1], dtype=bool)
        for _ in range(steps):
            found.append(own.variances())
            own.advance(np.zeros(len(every)), every, every)
        return self._added(np.stack(found, axis=1))

    def _added(self, own: FloatArray) -> Variances:
        """The variances (2, steps, cells) through own lags, with those through the other cells."""
        steps = own.shape[1]
        own = own - self._usual(steps)
        cells, levels, factors = own[0].copy(), own[1].copy(), own[0] @ self._model.readout.T**2
        if len(self._unknown):
            growth, own_growth = self._growth_by_age(len(self._unknown) + steps)
            factors *= 1 - self.unknown_share
            for age, share in enumerate(self._unknown):
                ages = slice(age, age + steps)
                across = share * (growth.cells[ages] - own_growth[0, ages])
                cells += across
                # An observed level wipes out what the shock had added up to before it.
                across_levels = share * (growth.levels[ages] - own_growth[1, ages])
                levels += np.where(self._level_gap > age, across_levels, across)
                factors += share * growth.factors[ages]
        return Variances(*(np.maximum(part, 0.0) for part in (cells, levels, factors)))

    def _usual(self, steps: int) -> FloatArray:
        """What the mean's error adds through own lags even with no gaps, (2, steps, cells)."""
        return self._model.own.responses(steps).cumsum(1) ** 2 * self._model.errors.usual_mean_error

    def _growth_by_age(self, ages: int) -> tuple[Variances, FloatArray]:
        """What a wholly unknown shock adds at each age from 1: in all, and through own lags."""
        if self._growth is None or len(self._growth[0].cells) < ages:
            model, steps = self._model, max(2 * ages, 4)
            whole = Variances(*(np.diff(part, axis=0) for part in model.variances(steps + 1)))
            own = model.own.responses(steps + 1)[:, 1:] ** 2 * model.errors.variances
            self._growth = whole, own + np.diff(self._usual(steps + 1), axis=1)
        return self._growth
