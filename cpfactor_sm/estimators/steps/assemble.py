"""The last step of every method: order, signs and the verdict on identification."""

from typing import Any

import numpy as np

from ...numerics.linalg import khatri_rao, rank_one_factors, signed
from ...numerics.sample import Sample
from ...numerics.types import FloatArray
from .decompose import separate_twins
from .omega import can_be_identified, identification, omega_kernel
from .records import CPEstimate, Rank


def assemble(
    sample: Sample,
    bases: tuple[FloatArray, FloatArray],
    patterns: FloatArray,
    reduced: FloatArray,
    loadings: tuple[FloatArray, FloatArray],
    distance: FloatArray,
    singular_values: FloatArray,
    separate: bool = False,
    **recorded: Any,
) -> CPEstimate:
    """Build the estimate from (P, Q), the W_i, the series Z_t (d1 d2, n) and (U, V).

    With `separate`, an unidentified fit is represented by factors that are uncorrelated.
    """
    rank = Rank(*patterns.shape)
    covariance = reduced @ reduced.T / sample.n
    flat = patterns.reshape(rank.d, -1)
    verdict = identification(
        rank, singular_values, _omega_noise(sample, flat @ covariance @ flat.T)
    )
    if separate and not verdict.identified and can_be_identified(rank):
        loadings = separate_twins(*loadings, reduced)
    rank_one = khatri_rao(*loadings)
    readout = np.linalg.solve(rank_one @ rank_one.T + 1e-14 * np.eye(rank.d), rank_one)
    order = np.argsort(-((readout @ covariance) * readout).sum(1), kind="stable")
    return CPEstimate(
        loadings=tuple(
            signed(basis @ side[:, order]) for basis, side in zip(bases, loadings, strict=True)
        ),
        bases=bases,
        patterns=np.ascontiguousarray(patterns),
        rank_one_distance=distance[order],
        identification=verdict,
        **recorded,
    )


def _omega_noise(sample: Sample, covariance: FloatArray) -> float:
    """How large sampling error alone can make a singular value of Omega.

    An entry of W has a standard error of about noise over the weakest factor, over root n. The
    multiple is checked by benchmarks/identification.py.
    """
    variances = np.linalg.eigvalsh(covariance)
    cells = sample.cells
    noise = max(cells - variances.sum(), 0.0) / max(cells - len(variances), 1)
    multiple = 15 + 3 * np.sqrt(max(sample.shape))
    return float(multiple * np.sqrt(noise / (sample.n * max(variances[0], 1e-30))))


def assemble_full_rank(
    sample: Sample, rows: FloatArray, cols: FloatArray, **recorded: Any
) -> CPEstimate:
    """Build the estimate of a method that gives A and B directly and takes d1 = d2 = d."""
    d = rows.shape[1]
    bases = signed(np.linalg.qr(rows)[0]), signed(np.linalg.qr(cols)[0])
    loadings = bases[0].T @ rows, bases[1].T @ cols
    rank_one = khatri_rao(*loadings)
    patterns = signed(np.linalg.qr(rank_one.T)[0]).T.reshape(d, d, d)
    reduced = sample.project(*bases)
    # Regressing Z_t on the factors frees each pattern from the rank-one constraint.
    factors = np.linalg.pinv(rank_one.T) @ reduced
    free = np.linalg.lstsq(factors.T, reduced.T, rcond=None)[0].reshape(d, d, d)
    distance, singular_values = rank_one_factors(free)[2], omega_kernel(patterns)[0]
    return assemble(
        sample, bases, patterns, reduced, loadings, distance, singular_values, **recorded
    )
