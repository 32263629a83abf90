"""A portmanteau test for serial dependence in many, cross-correlated series."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import chi2
from statsmodels.iolib.summary import Summary

from .._typing import FloatArray
from ..estimators import Sample
from ..estimators.components import leading_components
from ..estimators.linalg import column_space, lagged, mT
from ..estimators.serial import pooled_autocorrelation
from ..reporting.tables import Report, frame_table

_COMPONENTS = 3


@dataclass(frozen=True, repr=False)
class WhitenessResults:
    """The outcome of `MatrixCPFactorResults.test_whiteness`.

    Attributes
    ----------
    pvalue : float
        Twice the smaller p-value of the two parts, which holds however they are related.
    test_statistic, df : float, int
        The chi-squared statistic and degrees of freedom of that part.
    parts : DataFrame
        The statistic, degrees of freedom and p-value of each part.
    nlags : int
        The number of lags tested.
    signif : float
        The significance level behind `conclusion`.
    """

    pvalue: float
    test_statistic: float
    df: int
    parts: pd.DataFrame
    nlags: int
    signif: float

    @property
    def conclusion(self) -> str:
        """``"reject"`` or ``"fail to reject"``, as in statsmodels."""
        return "reject" if self.pvalue < self.signif else "fail to reject"

    def summary(self) -> Summary:
        """Tabulate the test.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        title = f"Whiteness of the residuals at lags 1 to {self.nlags}"
        verdict = (
            f"Combined p-value {self.pvalue:.4f}: {self.conclusion} white noise at {self.signif:g}."
        )
        return Report([frame_table(self.parts, title)], [verdict])

    def __repr__(self) -> str:
        return str(self.summary())


def residual_sample(sample: Sample, factors: FloatArray, lags: int) -> Sample | None:
    """What the factors (n, d) leave of a sample; None if they fit it exactly.

    Error in the loadings leaks the factors into plain residuals, so each cell gets coefficients
    of its own. Least squares would leak them too, wherever correlated noise enters the estimated
    factors, so the factors' past serves as their instrument.
    """
    if not factors.size:
        return sample
    series = column_space(factors - factors.mean(0)).T
    past = lagged(series, lags)
    chosen = {0, *np.abs((past * series).sum(-1)).argmax(0).tolist()}
    space = column_space(past[sorted(chosen)].reshape(-1, sample.n).T)
    return sample.without(series, series @ space @ space.T)


def whiteness(sample: Sample, nlags: int, signif: float) -> WhitenessResults:
    """Test a sample, which is net of its regressors, for serial dependence.

    One part pools the autocorrelations of all cells and finds dependence that is spread thin.
    The other crosses the leading principal components and finds a factor. Every product is
    normalised by its own sum of squares, which allows changing volatility.
    """
    pooled = pooled_autocorrelation(sample, [*range(1, nlags + 1)])[1]
    scores = leading_components(sample, _COMPONENTS).scores
    sums = scores @ mT(lagged(scores, nlags))
    crossed = sums / np.sqrt(scores**2 @ mT(lagged(scores**2, nlags)) + 1e-300)
    parts = pd.DataFrame(
        {"statistic": [(z**2).sum() for z in (pooled, crossed)], "df": [pooled.size, crossed.size]},
        index=["all cells", "leading components"],
    )
    parts["pvalue"] = chi2.sf(parts["statistic"], parts["df"])
    best = parts.iloc[parts["pvalue"].argmin()]
    pvalue = min(2 * float(best["pvalue"]), 1.0)
    return WhitenessResults(pvalue, float(best["statistic"]), int(best["df"]), parts, nlags, signif)
