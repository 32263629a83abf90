"""The rule's estimates as one linear equation, arranged so that a period takes few array steps."""

import math
from typing import NamedTuple

import numpy as np

from ...numerics.types import FloatArray
from ..predictor import Past
from .records import CellDynamics, FullDynamics


class _Source(NamedTuple):
    """A lagged grid that other cells draw on: shared lag number `place` of one of the parts."""

    part: CellDynamics
    place: int
    columns: slice  # of that part among the states
    gain: FloatArray  # turns the part's prediction into its share of the forecast


class Equation:
    """The centred prediction as a function of the lagged states.

    The states of a period are its cells over `alone.scale`, then, if there are factors, what those
    leave over `rest.scale`, and the factors. The scales and the weight of the two forecasts are
    multiplied into the coefficients here, once.
    """

    def __init__(self, fitted: FullDynamics, basis: FloatArray) -> None:
        self._shape, cells = fitted.alone.shape, len(fitted.centre)
        share = fitted.weight * (fitted.alone.scale > 0)  # a constant cell stays constant
        gains = [(1 - share) * fitted.alone.scale]
        gains += [share * fitted.rest.scale] if fitted.rest else []
        self._cells, self._parts = cells, len(gains)
        self._lags = sorted({*fitted.lags, *range(1, len(fitted.coefs) + 1)})

        self._own = np.zeros((len(self._lags), len(gains) * cells))
        self._sources = []
        for k, (part, gain) in enumerate(zip(fitted.parts, gains, strict=True)):
            columns = slice(k * cells, (k + 1) * cells)
            self._own[np.searchsorted(self._lags, part.lags), columns] = part.own * gain
            self._sources += [_Source(part, j, columns, gain) for j in range(len(part.shared))]
        self._basis = basis[: len(basis) * bool(fitted.rest)] * share
        self._var = np.zeros((len(self._lags), len(self._basis), len(self._basis)))
        if fitted.rest:
            self._var[: len(fitted.coefs)] = fitted.coefs.swapaxes(1, 2)

        self._gains = np.array([x.gain for x in self._sources])
        means = np.array([x.part.means[x.place] * x.gain for x in self._sources])
        self._overall = means[:, -1] / cells
        self._axes = [self._axis(axis, means[:, axis]) for axis in range(len(self._shape))]

    def _axis(self, axis: int, means: FloatArray) -> "_Axis":
        """Arrange one axis' matrices, and the coefficients (sources, cells) on its means."""
        size = self._shape[axis]
        grid = math.prod(self._shape[:axis]), size, math.prod(self._shape[axis + 1 :])
        matrices = None
        if any(len(x.part.cross[axis]) for x in self._sources):
            matrices = np.zeros((len(self._sources), size, size))
            for matrix, source in zip(matrices, self._sources, strict=True):
                if len(found := source.part.cross[axis]):
                    matrix[:] = found[source.place]
        on_sums = means.reshape(-1, *grid).transpose(1, 3, 0, 2) / size
        return _Axis(grid, np.ones(size), np.ascontiguousarray(on_sums), matrices)

    def __call__(self, past: Past) -> FloatArray:
        """The next period, shape (..., cells), for states (..., states) that broadcast together."""
        total = self._own_terms([past(lag) for lag in self._lags])
        sources = np.empty((len(self._sources), *total.shape))
        for place, source in enumerate(self._sources):
            sources[place] = past(source.part.shared[source.place])[..., source.columns]
        periods = total.reshape(-1, self._cells)
        self._add_shared_terms(sources.reshape(len(sources), -1, self._cells), periods)
        return periods.reshape(total.shape)

    def _own_terms(self, lagged: list[FloatArray]) -> FloatArray:
        """The terms in each cell's own past, plus the forecast of the factors."""
        width, single = self._own.shape[1], [x.ndim == 1 for x in lagged]
        if all(single):
            return self._summed(*self._stacked_terms(np.array(lagged), slice(None)))
        # Many paths often share their older lags, which are then multiplied only once.
        shape = np.broadcast_shapes(*{x.shape[:-1] for x in lagged})
        cells, factors = np.zeros((*shape, width)), np.zeros((*shape, len(self._basis)))
        if any(single):
            common = np.array([x for x in lagged if x.ndim == 1])
            cells[:], factors[:] = self._stacked_terms(common, np.flatnonzero(single))
        for states, own, var in zip(lagged, self._own, self._var, strict=True):
            if states.ndim > 1:
                cells += states[..., :width] * own
                factors += states[..., width:] @ var
        return self._summed(cells, factors)

    def _stacked_terms(
        self, states: FloatArray, places: slice | FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The parts' own terms and the VAR's, for one path's states (lags, states)."""
        own, var = self._own[places], self._var[places]
        cells, factors = states[:, : own.shape[1]], states[:, own.shape[1] :].ravel()
        return np.einsum("kc,kc->c", cells, own), factors @ var.reshape(len(factors), var.shape[1])

    def _summed(self, cells: FloatArray, factors: FloatArray) -> FloatArray:
        if self._parts == 1:
            return cells
        return cells[..., : self._cells] + cells[..., self._cells :] + factors @ self._basis

    def _add_shared_terms(self, sources: FloatArray, total: FloatArray) -> None:
        """Add to `total` (m, cells) the terms in other cells, from `sources` (s, m, cells)."""
        count, m = sources.shape[:2]
        fibres: FloatArray
        total += sources.sum(2).T @ self._overall
        for (before, size, after), ones, on_sums, matrices in self._axes:
            if after == 1:
                fibres = sources.reshape(count, -1, size)
                sums, mixed = fibres @ ones, None if matrices is None else fibres @ matrices
            else:
                fibres = sources.reshape(count, -1, size, after)
                sums = ones @ fibres
                mixed = None if matrices is None else matrices.swapaxes(1, 2)[:, None] @ fibres
            # For each fibre, (m, sources) times (sources, its cells).
            by_fibre = sums.reshape(count, m, before, after).transpose(2, 3, 1, 0).copy()
            grid = total.reshape(m, before, size, after)
            grid += (by_fibre @ on_sums).transpose(2, 0, 3, 1)
            if mixed is not None:
                total += np.einsum("smc,sc->mc", mixed.reshape(sources.shape), self._gains)


class _Axis(NamedTuple):
    """The terms along one axis, with the cells seen as a `grid` (axes before, p_j, axes after).

    `on_sums` (before, after, sources, p_j) multiplies the sum of each fibre, which is its product
    with `ones`. `matrices` (sources, p_j, p_j) multiply the fibres, if any source has them.
    """

    grid: tuple[int, int, int]
    ones: FloatArray
    on_sums: FloatArray
    matrices: FloatArray | None
