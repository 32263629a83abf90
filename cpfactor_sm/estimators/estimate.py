"""What every CP method is given, and what it returns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._typing import BoolArray, FloatArray
from .linalg import khatri_rao

# Omega'Omega has d^4 / 4 entries and the second-step matrix (d1 d2)^2.
MAX_FACTORS = 50

RankRequest = tuple[int | None, int | None, int | None]


class Rank(NamedTuple):
    """The number of factors d, and the ranks d1 of A and d2 of B."""

    d: int
    d1: int
    d2: int


@dataclass(frozen=True)
class Settings:
    """Checked options of an estimator."""

    method: str
    rank: RankRequest
    lags: int
    factor_lags: int
    max_rank: int | None = None
    xi: FloatArray | None = None
    threshold: str | tuple[float, float] | None = None


@dataclass(frozen=True)
class Selection:
    """The evidence on one rank.

    `values` are eigenvalues under the ratio rule, with `ratios` over the range searched, and
    test statistics otherwise, with their `critical` values.
    """

    name: str
    chosen: int
    given: bool
    values: FloatArray
    ratios: FloatArray | None = None
    critical: FloatArray | None = None


@dataclass(frozen=True)
class Identification:
    """Whether A and B are unique, why, and the singular values of Omega."""

    identified: bool
    reason: str
    singular_values: FloatArray


class Loadings(NamedTuple):
    """A (..., p, d), B (..., q, d), and whether the iteration behind each converged."""

    rows: FloatArray
    cols: FloatArray
    converged: BoolArray


@dataclass(frozen=True)
class CPEstimate:
    """A fitted CP structure.

    `patterns` are the W_i, shape (d, d1, d2). `instruments` (m, n) and `shocks` (s, p, q) are
    what a method holds fixed in bootstrap replicates. `alerts` are notes that also warn.
    """

    row_loadings: FloatArray
    col_loadings: FloatArray
    row_basis: FloatArray
    col_basis: FloatArray
    patterns: FloatArray
    rank_one_distance: FloatArray
    identification: Identification
    selections: tuple[Selection, ...]
    converged: bool = True
    instruments: FloatArray | None = None
    instrument_lags: tuple[int, ...] = ()
    shocks: FloatArray | None = None
    notes: tuple[str, ...] = ()
    alerts: tuple[str, ...] = ()

    @property
    def rank(self) -> Rank:
        """(d, d1, d2)."""
        return Rank(*self.patterns.shape)

    def reduced_basis(self) -> FloatArray:
        """The orthonormal matrices P W_i Q' as rows, shape (d, pq)."""
        full = self.row_basis @ self.patterns @ self.col_basis.T
        return full.reshape(len(full), len(self.row_basis) * len(self.col_basis))

    def cp_basis(self) -> FloatArray:
        """The matrices a_l b_l' as rows, shape (d, pq)."""
        return khatri_rao(self.row_loadings, self.col_loadings)

    def cp_readout(self) -> FloatArray:
        """The rows of pinv(B (.) A), which turn Y_t into x_t, shape (d, pq)."""
        basis = self.cp_basis()
        return np.linalg.pinv(basis.T) if len(basis) else basis
