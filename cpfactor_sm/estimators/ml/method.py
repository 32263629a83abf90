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
from .als import best_start, with_ridge
from .components import WeightedComponents
from .em import State, log_likelihood, run_em
from .expectation import Observed
from .search import (
    CONVERGED,
    ITERATIONS,
    TIGHT,
    Solution,
    algebraic_start,
    can_decompose,
    correct_for_correlated_noise,
    decorrelate_shared_columns,
    initial_state,
    maximize_or_penalize,
    try_second_start,
)
from .selection import DEFAULT_MAX_RANK, count_factors, judge_identification, select_side_ranks

_NO_FACTOR = (
    "No factor was found: no direction in the data stands out from the noise. The model has no "
    "loadings, and forecasts from each cell's own past. To fit factors anyway, set rank yourself."
)
_CAP_BINDS = "The cap max_rank={cap} binds, so there may be more factors. Raise max_rank to see."
_MORE = (
    "The eigenvalues allow up to {upper_bound} factors, but do not show the last ones clearly. "
    "Those are added only while the loadings stay identified. To keep more, set rank."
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
    selection, chosen, notes = _choose_fit(data, settings)
    if chosen is None:
        return no_factor(sample, (selection,), (_NO_FACTOR,), _likelihood_without_factors(data))
    (_, ridge, converged), ranks, sides, verdict = chosen
    state, correction = chosen.solution.state, None
    if verdict.identified and converged:
        state, correction = correct_for_correlated_noise(data, state, ranks)
        notes += [_UNCORRECTED] * (correction is None)
    if correction is None:  # the last digits, which only the fit that is kept needs
        state = run_em(data, state, ranks, ridge, TIGHT, ITERATIONS)[0].member(0)
    # The correction moves the estimate off the maximum, which is what llf reports.
    value = log_likelihood(data, state if correction is None else chosen.solution.state)
    if not (verdict.identified or ridge) and can_decompose(selection.chosen, ranks):
        # Of the many that fit alike, the representative is the one that "iv" would show.
        decorrelated = decorrelate_shared_columns(sample, state, ranks)
        state = (
            decorrelated
            if log_likelihood(data, decorrelated) > value - 2 * sum(sample.shape)
            else state
        )
    count = _parameter_count(sample, ranks, selection.chosen)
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
    selection, chosen, _ = _choose_fit(Observed.of(sample), settings)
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
    start = State(sides, known.variances, np.linalg.cholesky(with_ridge(known.covariance, 1e-11)))
    data = replace(Observed.of(sample), noise_term=known.noise_term)
    # A thousandth of the least standard error, since a slow ascent ends many steps away.
    tolerance = 1e-3 / np.sqrt(sample.n * max(start.signal_to_noise()[-1], 1.0))
    ends, moves = run_em(data, start, fitted.axis_ranks, known.ridge, tolerance, ITERATIONS // 3)
    # Slow replicates have gone far, and dropping them would understate the errors.
    return Loadings(tuple(map(unit_columns, ends.loadings())), moves < 100 * CONVERGED)


def _choose_fit(
    data: Observed, settings: Settings
) -> tuple[Selection, _Candidate | None, list[str]]:
    """The clear factors, and then the doubtful ones for as long as the fit stays identified."""
    weighted, selection, upper_bound = count_factors(data.sample, settings)
    d, notes = selection.chosen, []
    chosen = _fit_with(data, weighted, d, settings) if d else None
    while d < upper_bound and (chosen is None or chosen.verdict.identified):
        larger = _fit_with(data, weighted, d + 1, settings)
        if not (larger.verdict.identified and larger.solution.converged):
            break
        d, chosen = d + 1, larger
    if 0 < d < upper_bound:
        notes.append(_MORE.format(upper_bound=upper_bound))
    if d == (settings.max_rank or DEFAULT_MAX_RANK) and not selection.given:
        notes.append(_CAP_BINDS.format(cap=d))
    return replace(selection, chosen=d), chosen, notes


def _fit_with(
    data: Observed, weighted: WeightedComponents, d: int, settings: Settings
) -> _Candidate:
    ranks = [min(p, d) for p in data.sample.shape]
    components = weighted.components[:d].reshape(-1, *data.sample.shape)
    found = maximize_or_penalize(data, initial_state(weighted, best_start(components, d)), ranks)
    sides: tuple[Selection, ...] = ()
    if len(ranks) == 2:
        sides = select_side_ranks(found.state, data.sample.n, settings)
        if ranks != (ranks := [side.chosen for side in sides]):
            found = maximize_or_penalize(data, found.state, ranks)
        if len(components) == d and can_decompose(d, ranks):
            other = initial_state(weighted, algebraic_start(components, ranks))
            found = try_second_start(data, found, other, ranks)
    return _Candidate(
        found,
        ranks,
        sides,
        judge_identification(found.state, ranks, bool(found.ridge), data.sample.n),
    )


def _likelihood_without_factors(data: Observed) -> Likelihood:
    sample = data.sample
    seen = 1.0 if data.gaps is None else np.maximum(1 - data.gaps.mean(0), 1 / sample.n)
    variances = fitted_product(data.squares / seen, sample.shape, total_profile(sample))
    state = State([], variances, np.empty((0, 0)))
    count = _parameter_count(sample, [0] * len(variances), 0)
    return Likelihood(log_likelihood(data, state), count, variances, state.root)


def _parameter_count(sample: Sample, ranks: Sequence[int], d: int) -> int:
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
