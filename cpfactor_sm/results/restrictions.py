"""Tests of linear restrictions on the loadings, as statsmodels has them."""

import re
from typing import Any

import numpy as np

from ..inference import wald
from ..inference.parameters import Parameters
from ..numerics import checks
from ..numerics.alerts import deferred
from ..numerics.types import FloatArray
from .parameters import ParameterMixin


def _parsed(hypotheses: Any, names: list[str]) -> tuple[FloatArray, FloatArray]:
    """R (m, k) and q (m,) of R x = q."""
    import patsy

    texts = [hypotheses] if isinstance(hypotheses, str) else hypotheses
    if not (isinstance(texts, list | tuple) and texts and all(isinstance(x, str) for x in texts)):
        paired = isinstance(hypotheses, tuple) and len(hypotheses) == 2
        rows, values = hypotheses if paired else (hypotheses, 0.0)
        rows, values = np.atleast_2d(np.asarray(rows, float)), np.ravel(np.asarray(values, float))
        if rows.ndim != 2 or rows.shape[1] != len(names) or len(values) not in (1, len(rows)):
            raise ValueError(
                f"r_matrix needs one column for each of the {len(names)} params, and one value a "
                f"row, but has shape {rows.shape} and {len(values)} value(s)."
            )
        if not (np.isfinite(rows).all() and np.isfinite(values).all()):
            raise ValueError("r_matrix must be finite.")
        return rows, values + np.zeros(len(rows))
    # Labels may hold any sign, so each name gives way to a plain one before patsy reads the text.
    text, used = re.sub(r",\s*(f\d+)\s*\]", r", \1]", ", ".join(texts)), list[int]()
    for place in sorted(range(len(names)), key=lambda k: -len(names[k])):
        if names[place] in text:
            text = text.replace(names[place], f" x{len(used)}_ ")
            used.append(place)
    if not used or "[" in text:
        unknown = re.search(r"\w*\[[^\]]*\]?", text)
        raise ValueError(
            f"{unknown[0] if unknown else text!r} is not in param_names, which holds such as "
            f"{names[0]!r}."
        )
    try:
        found = patsy.DesignInfo([f"x{k}_" for k in range(len(used))]).linear_constraint(text)
    except patsy.PatsyError as error:
        raise ValueError(f"Cannot read the restriction {hypotheses!r}: {error.message}.") from None
    rows = np.zeros((len(found.coefs), len(names)))
    rows[:, used] = found.coefs
    return rows, found.constants[:, 0]


def _contrast(**parts: Any) -> Any:
    return deferred("statsmodels.stats.contrast").ContrastResults(**parts)


class RestrictionMixin(ParameterMixin):
    """t, Wald and F tests on `params`."""

    def _restriction(self, r_matrix: Any) -> tuple[FloatArray, FloatArray, Parameters]:
        fit = self._fit
        if fit.draws is None or not fit.draws.reliable:
            fit.require_identified("A test of the loadings")
            raise ValueError(
                "The fit has no standard errors. Use cov_type='bootstrap', and see the notes of "
                "summary()."
            )
        rows, values = _parsed(r_matrix, self.param_names)
        if np.isnan(fit.parameters.errors()[rows.any(0)]).any():
            fit.require_identified("A test of these loadings")
        return rows, values, fit.parameters

    def t_test(self, r_matrix: Any) -> Any:
        """Test linear restrictions on `params`, each on its own.

        Parameters
        ----------
        r_matrix : str, list of str, array_like or tuple
            Text in `param_names`, such as ``"A[Austin, f1] = A[Dallas, f1]"``, with commas between
            restrictions; a matrix R for ``R params = 0``; or a pair (R, q) for ``R params = q``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With z-statistics, as in `tvalues`.

        Raises
        ------
        ValueError
            If the loadings are not identified, or their normalisation fixes a restriction.
        """
        rows, values, parameters = self._restriction(r_matrix)
        for row, value in zip(rows, values, strict=True):
            wald.testable(row[None], value[None], parameters, self._fit.estimate)
        used, effects = rows.any(0), rows @ parameters.values
        errors = (parameters.replicates[:, used] @ rows[:, used].T).std(0, ddof=1)
        scores = (effects - values) / errors
        return _contrast(effect=effects, statistic=scores, sd=errors, distribution="norm")

    def wald_test(self, r_matrix: Any, use_f: bool = False, scalar: bool = True) -> Any:
        """Test linear restrictions on `params` jointly.

        Parameters
        ----------
        r_matrix : str, list of str, array_like or tuple
            As in `t_test`.
        use_f : bool, default False
            Give the F form in place of the chi-squared one.
        scalar : bool, default True
            Give the statistic as a number. Otherwise it is a 1 x 1 array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Notes
        -----
        The degrees of freedom count the restrictions that the normalisation leaves free: p - 1 for
        a whole column. A covariance from few blocks or replicates inflates a statistic on many
        restrictions, so it is divided by an allowance for that where that exceeds 10%.
        """
        rows, values, parameters = self._restriction(r_matrix)
        mixes, n = wald.testable(rows, values, parameters, self._fit.estimate), self._fit.data.nobs
        count, statistic = len(mixes), wald.statistic(mixes @ rows, mixes @ values, parameters)
        length = self._fit.bootstrap_options.block_length or 1
        noise = wald.covariance_noise(self._fit.states, length, len(parameters.replicates))
        if (allowance := wald.joint_allowance(count, noise)) > 1.1:
            statistic /= allowance
        found = (
            np.float64(statistic) if checks.flag(scalar, "scalar") else np.full((1, 1), statistic)
        )
        if checks.flag(use_f, "use_f"):
            return _contrast(F=found / count, df_num=count, df_denom=n - self._fit.estimate.d - 1)
        return _contrast(
            chi2=found, statistic=found, df_denom=count, distribution="chi2", dist_args=(count,)
        )

    def f_test(self, r_matrix: Any) -> Any:
        """Test linear restrictions on `params` jointly, in the F form of `wald_test`.

        Parameters
        ----------
        r_matrix : str, list of str, array_like or tuple
            As in `t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return self.wald_test(r_matrix, use_f=True)
