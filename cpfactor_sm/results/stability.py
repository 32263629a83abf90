"""The stability test, with dates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.calendar.timeline import spell
from ..inference.stability import stability
from ..numerics import checks
from ..reporting import canvas
from ..reporting.tables import Reported, facts_table, report
from .view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..reporting.formats import Report


@dataclass(frozen=True, repr=False)
class StabilityResults(Reported):
    """The outcome of ``test_stability``.

    Attributes
    ----------
    statistic : float
        The largest Chow statistic over the dates.
    pvalue : float
        Its bootstrap p-value, which is at least one over the replicates.
    break_date : label
        The first period after the likeliest break. It means nothing unless the test rejects.
    path : Series
        The statistic at each date tried.
    critical_value : float
        The 5% point of the largest statistic.
    """

    statistic: float
    pvalue: float
    break_date: Any
    path: pd.Series
    critical_value: float

    def summary(self) -> Report:
        """Tabulate the test.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        facts = {"Statistic": self.statistic, "5% critical value": self.critical_value}
        facts |= {"p-value": self.pvalue}
        table = facts_table(
            {**facts, "Likeliest break": spell(self.break_date)}, "Stability of the loadings"
        )
        return report(
            [table],
            [
                "A change in the factors' mean or variance alone is no break. The date means "
                "nothing unless the test rejects."
            ],
        )

    def plot(self, figsize: canvas.Size = None) -> Figure:
        """Plot the statistic over the dates, with its critical value.

        Parameters
        ----------
        figsize : tuple, optional
            Width and height in inches.

        Returns
        -------
        matplotlib.figure.Figure
        """
        figure, ((ax,),) = canvas.grid(1, 1, figsize, (8, 3.2))
        times = canvas.time_axis(self.path.index)
        ax.plot(times, self.path.to_numpy(), label="statistic")
        ax.axhline(self.critical_value, color="C3", linestyle="--", label="5% critical value")
        ax.axvline(times[self.path.argmax()], color="0.6", linestyle=":")
        title = (
            f"Break in the loadings: p = {self.pvalue:.3f}, likeliest at {spell(self.break_date)}"
        )
        ax.set(title=canvas.plain(title), xlabel="first period after the break", ylim=(0, None))
        ax.legend()
        canvas.tidy_time(ax, self.path.index)
        return figure


class StabilityMixin(View):
    """The test for a break."""

    def test_stability(self, trim: float = 0.15, reps: int = 499) -> StabilityResults:
        """Test whether the loadings changed at some unknown date.

        Parameters
        ----------
        trim : float, default 0.15
            The share of the sample at each end in which no break is sought.
        reps : int, default 499
            Block-bootstrap replicates. The seed and ``n_jobs`` are those of ``cov_kwds``.

        Returns
        -------
        StabilityResults

        Notes
        -----
        The test is of the space that the factors' patterns span, so it needs no identification. It
        allows for autocorrelated noise, and for changes in the factors' mean and variance.
        """
        fit, options, known = self._fit, self._fit.requested, self._data.known
        if not fit.estimate.d:
            raise ValueError(
                "The model has no factor, so no loadings to test. Set rank to fit some."
            )
        if checks.level(trim, "trim") >= 0.5:
            raise ValueError(f"trim must be below 0.5, not {trim}.")
        reps, values = (
            checks.integer(reps, "reps", 19, checks.MAX_REPLICATES),
            self._applied.adjusted(),
        )
        length = options.block_length or max(round(0.7 * len(values) ** (1 / 3)), 1)
        test = stability(
            values, fit.estimate.loadings, trim, reps, length, options.seed, options.n_jobs
        )
        path = pd.Series(test.path, self._labels.time.index[known][test.dates], name="statistic")
        pvalue = (1 + int((test.maxima >= path.max()).sum())) / (reps + 1)
        return StabilityResults(
            float(path.max()), pvalue, path.idxmax(), path, float(np.quantile(test.maxima, 0.95))
        )
