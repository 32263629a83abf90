"""The E-step: moments of the data and of the random factors, given the parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...numerics.linalg import mT, swept
from ...numerics.sample import Sample
from ...numerics.types import FloatArray, IntArray


class Moments(NamedTuple):
    """E[z y'] (..., d, cells), E[z z'], E[y^2] (..., cells), and twice the mean log-likelihood.

    The factors z have unit covariance, and the likelihood lacks its constant.
    """

    cross: FloatArray
    second: FloatArray
    squares: FloatArray
    objective: FloatArray


@dataclass(frozen=True)
class Observed:
    """A sample or a batch of replicates, as the likelihood sees it.

    With gaps, `data` is zero there and `gaps` is one, both (n, cells). `noise_term` is taken off
    the data's covariance.
    """

    sample: Sample
    squares: FloatArray
    data: FloatArray | None = None
    gaps: FloatArray | None = None
    noise_term: FloatArray | None = None

    @classmethod
    def of(cls, sample: Sample) -> Observed:
        """Leave out whatever was imputed."""
        if sample.gaps is None:
            return cls(sample, sample.variances())
        gaps = sample.gaps.reshape(sample.n, -1).astype(float)
        data = np.vstack([block for _, block in sample.row_blocks()]) * (1 - gaps)
        squares = (sample.weigh(np.ones((1, sample.n))) @ data**2)[..., 0, :] / sample.n
        return cls(sample, squares * sample.rescaling() ** 2, data, gaps)

    def subset(self, members: IntArray) -> Observed:
        """Some replicates of a batch."""
        if self.sample.weights is None or len(members) == len(np.atleast_2d(self.sample.weights)):
            return self
        return replace(self, sample=self.sample.subset(members), squares=self.squares[members])

    def moments(self, basis: FloatArray, noise: FloatArray, prior: FloatArray) -> Moments:
        """For y = basis' z + e, with noise variances (R, cells) and z's precision (R, d, d)."""
        weighted = basis / noise[:, None]
        precision = prior + weighted @ mT(basis)
        posterior = np.linalg.inv(precision)
        if self.gaps is None:
            cross = self.sample.sums(self.sample.scores(posterior @ weighted)) / self.sample.n
            explained = cross @ mT(weighted)
            fit = np.trace(explained, axis1=1, axis2=2) - np.linalg.slogdet(precision)[1]
            objective = fit - (np.log(noise) + self.squares / noise).sum(-1)
            found = Moments(cross, explained @ posterior + posterior, self.squares, objective)
        else:
            found = self._with_gaps(basis, noise, precision)
        if self.noise_term is None:
            return found
        u, v = self.noise_term
        cross = posterior @ ((weighted @ u.T) @ v + (weighted @ v.T) @ u)
        explained, diagonal = cross @ mT(weighted), 2 * (u * v).sum(0)
        objective = np.trace(explained, axis1=1, axis2=2) - (diagonal / noise).sum(-1)
        taken = cross, explained @ posterior, diagonal, objective
        return Moments(*(whole - part for whole, part in zip(found, taken, strict=True)))

    def _with_gaps(self, basis: FloatArray, noise: FloatArray, precision: FloatArray) -> Moments:
        """Each period has its own posterior, and each gap its expected moments."""
        assert self.data is not None and self.gaps is not None
        (count, d, cells), n = basis.shape, self.sample.n
        weights = self.sample.weigh(np.full((1, 1, n), 1 / n))
        weighted, scale = basis / noise[:, None], self.sample.rescaling()[..., None, :]
        lost = (weighted[:, :, None] * basis[:, None]).reshape(-1, cells) @ self.gaps.T
        posteriors, logdets = swept(precision[..., None] - lost.reshape(count, d, d, n))
        sums = ((weighted * scale).reshape(-1, cells) @ self.data.T).reshape(count, d, n)
        means = np.einsum("rijt,rjt->rit", posteriors, sums)
        second = (posteriors + means[:, :, None] * means[:, None]) * weights[:, None]
        unseen = (second.reshape(-1, n) @ self.gaps).reshape(count, d, d, cells)
        filled = np.einsum("rijc,rjc->ric", unseen, basis)
        cross = ((means * weights).reshape(-1, n) @ self.data).reshape(basis.shape) * scale
        absent = weights[:, 0] @ self.gaps
        fit = (((means * sums).sum(1) - logdets) * weights[:, 0]).sum(-1)
        objective = fit - ((1 - absent) * np.log(noise) + self.squares / noise).sum(-1)
        squares = self.squares + (filled * basis).sum(1) + absent * noise
        return Moments(cross + filled, second.sum(-1), squares, objective)
