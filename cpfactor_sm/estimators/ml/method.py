"""Gaussian quasi-likelihood, which finds factors by what moves together. See docs/methods.md."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...numerics.linalg import unit_columns
from ...numerics.sample import Sample
from ..steps.assemble import assemble_sides, no_factor
from ..steps.noise import fitted_product, total_profile
from ..steps.records import (
    CPEstimate,
    Identification,
    Likelihood,
    Loadings,
    Method,
    Selection,
    Settings,
    ranks_of,
)
from .als import best_start, ridged
from .components import Weighted
from .expectation import Observed
from .likelihood import State, log_likelihood, maximized
from .maximum import (
    ENOUGH,
    ITERATIONS,
    TIGHT,
    Solution,
    algebraic_sides,
    better,
    can_decompose,
    corrected,
    solve,
    state_at,
    twins_apart,
)
from .strength import DEFAULT_MAX_RANK, factor_count, side_tests, verdict_on

_NO_FACTOR = (
    "No factor was found: no direction in the data stands out from the noise. The model has no "
    "loadings, and forecasts from each cell's own past. To fit factors anyway, set rank yourself."
)
_CAP_BINDS = "The cap max_rank={cap} binds, so there may be more factors. Raise max_rank to see."
_MORE = (
    "The eigenvalues allow up to {most} factors, but do not show the last ones clearly. Those are "
    "added only while the loadings stay identified. To keep more, set rank."
)
_UNCORRECTED = (
    "The noise is so strongly correlated that no correction for that was stable. The loadings "
    "partly reflect it, and their intervals do not allow for that."
)


class _Candidate(NamedTuple):
    """A fit with some d, the rank of each side with its evidence, and the verdict."""

    solution: Solution
    ranks: list[int]
    sides: tuple[Selection, ...]
    verdict: Identification


def estimate(sample: Sample, settings: Settings) -> CPEstimate:
    """Weigh the cells, count the factors, run EM, and correct for correlated noise."""
    data = Observed.of(sample)
    selection, chosen, notes = _choose(data, settings)
    if chosen is None:
        return no_factor(sample, (selection,), (_NO_FACTOR,), _noise_alone(data))
    (_, ridge, converged), ranks, sides, verdict = chosen
    state, correction = chosen.solution.state, None
    if verdict.identified and converged:
        state, correction = corrected(data, state, ranks)
        notes += [_UNCORRECTED] * (correction is None)
    if correction is None:  # the last digits, which only the fit that is kept needs
        state = maximized(data, state, ranks, ridge, TIGHT, ITERATIONS)[0].only(0)
    # The correction moves the estimate off the maximum, which is what llf reports.
    value = log_likelihood(data, state if correction is None else chosen.solution.state)
    if not (verdict.identified or ridge) and can_decompose(selection.chosen, ranks):
        # Of the many that fit alike, the representative is the one that "iv" would show.
        apart = twins_apart(sample, state, ranks)
        state = apart if log_likelihood(data, apart) > value - 2 * sum(sample.shape) else state
    count = _parameters(sample, ranks, selection.chosen)
    likelihood = Likelihood(
        value, count, state.variances, state.root @ state.root.T, ridge, correction
    )
    return assemble_sides(
        sample,
        state.loadings(),
        ranks,
        verdict,
        likelihood,
        selections=(selection, *sides),
        converged=converged,
        notes=tuple(notes),
    )


def select(sample: Sample, settings: Settings) -> tuple[int, ...]:
    """Count the factors, and for matrices test the two sides."""
    selection, chosen, _ = _choose(Observed.of(sample), settings)
    return (
        ranks_of(selection.chosen, sample.shape)
        if chosen is None
        else ranks_of(selection.chosen, chosen.ranks)
    )


def replicate(sample: Sample, settings: Settings, fitted: CPEstimate) -> Loadings:
    """The loadings in a batch of replicates, by EM from the estimate."""
    known = fitted.likelihood
    assert known is not None
    pairs = zip(fitted.loadings, known.variances, strict=True)
    sides = [unit_columns(side / np.sqrt(part)[:, None]) for side, part in pairs]
    start = State(sides, known.variances, np.linalg.cholesky(ridged(known.covariance, 1e-11)))
    data = replace(Observed.of(sample), noise_term=known.noise_term)
    # A thousandth of the least standard error, since a slow ascent ends many steps away.
    tolerance = 1e-3 / np.sqrt(sample.n * max(start.strengths()[-1], 1.0))
    ends, moves = maximized(data, start, fitted.axis_ranks, known.ridge, tolerance, ITERATIONS // 3)
    # Slow replicates have gone far, and dropping them would understate the errors.
    return Loadings(tuple(map(unit_columns, ends.loadings())), moves < 100 * ENOUGH)


def _choose(data: Observed, settings: Settings) -> tuple[Selection, _Candidate | None, list[str]]:
    """The clear factors, and then the doubtful ones for as long as the fit stays identified."""
    weighted, selection, most = factor_count(data.sample, settings)
    d, notes = selection.chosen, []
    chosen = _candidate(data, weighted, d, settings) if d else None
    while d < most and (chosen is None or chosen.verdict.identified):
        larger = _candidate(data, weighted, d + 1, settings)
        if not (larger.verdict.identified and larger.solution.converged):
            break
        d, chosen = d + 1, larger
    if 0 < d < most:
        notes.append(_MORE.format(most=most))
    if d == (settings.max_rank or DEFAULT_MAX_RANK) and not selection.given:
        notes.append(_CAP_BINDS.format(cap=d))
    return replace(selection, chosen=d), chosen, notes


def _candidate(data: Observed, weighted: Weighted, d: int, settings: Settings) -> _Candidate:
    ranks = [min(p, d) for p in data.sample.shape]
    components = weighted.components[:d].reshape(-1, *data.sample.shape)
    found = solve(data, state_at(weighted, best_start(components, d)), ranks)
    sides: tuple[Selection, ...] = ()
    if len(ranks) == 2:
        sides = side_tests(found.state, data.sample.n, settings)
        if ranks != (ranks := [side.chosen for side in sides]):
            found = solve(data, found.state, ranks)
        if len(components) == d and can_decompose(d, ranks):
            other = state_at(weighted, algebraic_sides(components, ranks))
            found = better(data, found, other, ranks)
    return _Candidate(
        found, ranks, sides, verdict_on(found.state, ranks, bool(found.ridge), data.sample.n)
    )


def _noise_alone(data: Observed) -> Likelihood:
    sample = data.sample
    seen = 1.0 if data.gaps is None else np.maximum(1 - data.gaps.mean(0), 1 / sample.n)
    variances = fitted_product(data.squares / seen, sample.shape, total_profile(sample))
    state = State([], variances, np.empty((0, 0)))
    count = _parameters(sample, [0] * len(variances), 0)
    return Likelihood(log_likelihood(data, state), count, variances, state.root)


def _parameters(sample: Sample, ranks: Sequence[int], d: int) -> int:
    """How many are free: in the loadings, S, Psi, and each cell's mean, slopes and scale."""
    loadings = sum(r * (p + d - r) - d for p, r in zip(sample.shape, ranks, strict=True))
    noise = sum(sample.shape) - len(ranks) + 1 if sample.cell_scale is None else sample.cells
    return int(
        loadings + d * (d + 1) // 2 + noise + sample.cells * np.linalg.matrix_rank(sample.trend)
    )


METHOD = Method(
    estimate,
    select,
    replicate,
    (),
    tensors=True,
    forecast_rule="full",
    iteration="The EM iteration",
    by_dependence=False,
)
