"""What a summary says of the full rule."""

from ..forecasting.full.lags import consecutive
from ..forecasting.full.rule import FullDynamics


def _spelled(lags: tuple[int, ...]) -> str:
    run = consecutive(lags)
    return ", ".join([f"1-{run}" if run > 1 else "1", *map(str, lags[run:])])


def rule_facts(found: FullDynamics) -> dict[str, str]:
    """The lags used, and the weight of the factors."""
    shared = tuple(sorted({lag for part in found.parts for lag in part.shared}))
    facts = {
        "Lags of a cell's own past": _spelled(found.lags),
        "Lags of other cells": _spelled(shared),
    }
    if found.rest is not None:
        facts["Lags of the factors"] = _spelled(tuple(range(1, len(found.coefs) + 1)))
        facts["Weight of the forecast with factors"] = f"{found.weight:.2f}"
    return facts
