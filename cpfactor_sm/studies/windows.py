"""Forecast from each window of a panel. A forecaster sees its window and nothing later."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..data.panel import Panel
from ..data.regressors import Regressors
from ..numerics import parallel
from ..numerics.types import FloatArray

# (window, steps, future regressors) -> forecasts (steps, cells) and the warnings raised
Predictor = Callable[[Panel, int, Regressors | None], tuple[FloatArray, list[str]]]


class Event(NamedTuple):
    """A failure or a warning in the window that ends just before period `stop`."""

    forecaster: int
    stop: int
    failed: bool
    message: str


@dataclass(frozen=True)
class Schedule:
    """Every horizon targets the periods from `first` on. `window` is None if it expands."""

    first: int
    horizons: tuple[int, ...]
    window: int | None


def _forecast_from(
    panel: Panel, predictors: list[Predictor], schedule: Schedule, stops: range
) -> tuple[list[FloatArray], list[Event]]:
    n, cells = len(panel.values), panel.values[0].size
    forecasts, events = [], []
    for stop in stops:
        start = 0 if schedule.window is None else max(stop - schedule.window, 0)
        steps = min(max(schedule.horizons), n - stop)
        future = panel.regressors and panel.regressors.during(slice(stop, stop + steps))
        window = panel.during(slice(start, stop))
        made = np.full((len(predictors), steps, cells), np.nan)
        for number, predictor in enumerate(predictors):
            try:
                values, warned = predictor(window, steps, future)
                started = ~np.isnan(window.values).all(0).ravel()
                if not np.isfinite(values[:, started]).all():
                    raise ValueError("The forecast holds NaN or infinity.")
                made[number] = values
                events += [Event(number, stop, False, message) for message in warned]
            except Exception as error:  # a user's forecaster may raise anything
                events.append(Event(number, stop, True, f"{type(error).__name__}: {error}"))
        forecasts.append(made)
    return forecasts, events


def roll(
    panel: Panel,
    predictors: list[Predictor],
    schedule: Schedule,
    n_jobs: int | None,
    progress: bool,
) -> tuple[FloatArray, list[Event]]:
    """Forecasts (forecasters, horizons, targets, cells), NaN for a failed window, and events."""
    n, cells = len(panel.values), panel.values[0].size
    horizons, first = schedule.horizons, schedule.first
    stops = range(first - max(horizons) + 1, n - min(horizons) + 1)
    tasks = [stops[part.start : part.stop] for part in parallel.batches(len(stops), 4)]
    shared = panel, predictors, schedule
    batches = parallel.run(_forecast_from, shared, tasks, n_jobs, "windows", progress)
    out = np.full((len(predictors), len(horizons), n - first, cells), np.nan)
    for stop, made in zip(stops, (made for part, _ in batches for made in part), strict=True):
        for k, horizon in enumerate(horizons):
            if first <= stop + horizon - 1 < n:
                out[:, k, stop + horizon - 1 - first] = made[:, horizon - 1]
    return out, [event for _, events in batches for event in events]
