"""The search for the highest maximum, with a penalty where factors cancel each other."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...numerics.linalg import congruences
from ...numerics.types import FloatArray
from ..steps.noise import noise_covariance_term
from .em import Form, State, fit_criterion, run_em
from .expectation import Observed
from .starts import least_match

# Tolerances on the largest move of an entry of a unit column in one step: for the estimate, for the
# stages before it, and the most that still counts as converged when the steps run out.
TIGHT, _LOOSE, CONVERGED = 1e-8, 1e-5, 1e-4
# Plain EM settles well-separated factors within the first round. The later rounds add Newton steps,
# which cost more. After each round, factors are checked for cancelling.
PLAIN_STEPS, _NEWTON_STEPS, _NEWTON_ROUNDS = 30, 20, 8
# Two factors cancel if the cosine between their parts of the data is below this. It tends to -1
# when the maximum does not exist (Krijnen, Dijkstra and Stegeman 2008).
_CANCELLING = -0.8
# The penalty on cancelling factors, which shrinks a well-separated factor by this share.
_RIDGE = 0.01
# A start this congruent with a known maximum leads back to it, and is not run.
_SAME = 0.998
# Maxima whose log-likelihoods differ by less than this are tied, and the earlier start wins.
_TIE = 0.1
# The correction for correlated noise is first-order. It is dropped if it turns a loading column
# further than this cosine, which is 26 degrees.
_MODEST = 0.9


class Solution(NamedTuple):
    """Where EM ended and under which form, whether it had settled, and whether it was slow."""

    state: State
    form: Form
    converged: bool
    slow: bool


def cancelling_factors(state: State) -> FloatArray:
    """Which factors have a part of the data that is nearly the opposite of another's."""
    parts = state.root.T, *state.sides
    return ~(congruences(parts, parts).min(1) >= _CANCELLING)


def climb(
    data: Observed,
    starts: Sequence[State],
    form: Form,
    tolerance: float = _LOOSE,
    slow: bool = False,
) -> list[Solution]:
    """Run EM from each start until it settles, or until factors cancel without a penalty.

    Starts that are known to be `slow` take Newton steps from the first round.
    """
    found = [Solution(start, form, False, slow) for start in starts]
    going = list(range(len(starts)))
    for turn in range(slow or form.diagonal, _NEWTON_ROUNDS + 1):
        states, steps = [found[k].state for k in going], _NEWTON_STEPS if turn else PLAIN_STEPS
        ends, moves = run_em(data, states, form, tolerance, steps, newton=turn > 0)
        for member, (k, move) in enumerate(zip(list(going), moves, strict=True)):
            state = ends.member(member)
            diverging = not form.ridge and cancelling_factors(state).any()
            found[k] = Solution(state, form, bool(move <= CONVERGED and not diverging), turn > 0)
            if move <= tolerance or diverging:
                going.remove(k)
        if not going:
            break
    return found


def maximize_or_penalize(data: Observed, start: State, form: Form) -> Solution:
    """Run EM, and run it again with a penalty if it finds no maximum."""
    (found,) = climb(data, [start], form)
    if found.converged or form.diagonal:  # uncorrelated factors cannot cancel
        return found
    return climb(data, [found.state], form._replace(ridge=_RIDGE))[0]


def try_other_starts(data: Observed, known: Solution, starts: Sequence[State]) -> list[Solution]:
    """Run EM from more starts. Return the maxima, known and new, with the highest first."""
    form = known.form._replace(ridge=0.0)

    def is_new(state: State, others: Sequence[Solution]) -> bool:
        return all(least_match(state.loadings(), x.state.loadings()) <= _SAME for x in others)

    starts = [x for x in starts if is_new(x, [known]) and not cancelling_factors(x).any()]
    maxima = [known]
    for found in climb(data, starts, form) if starts else ():
        if found.converged and is_new(found.state, [x for x in maxima if x.converged]):
            maxima.append(found)
    if len(maxima) > 1:
        values = np.array([fit_criterion(data, x.state, form)[0] for x in maxima])
        maxima.insert(0, maxima.pop(int(np.argmax(values >= values.max() - _TIE))))
    return maxima


def correct_for_correlated_noise(
    data: Observed, found: Solution
) -> tuple[State, FloatArray] | None:
    """Take the noise's correlation off the covariance, and fit again.

    Returns the new state and the term taken off, or None unless the change is modest.
    """
    old = found.state
    term = noise_covariance_term(data.sample, old.loadings(), old.variances)
    (new,) = climb(replace(data, noise_term=term), [old], found.form, TIGHT)
    cosines = [(a * b).sum(0) for a, b in zip(old.sides, new.state.sides, strict=True)]
    return (new.state, term) if new.converged and np.min(cosines) > _MODEST else None
