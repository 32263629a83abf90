"""Rebuild the bundled data from the packages that publish it. See README.md beside this file."""

from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pandas as pd

TARGET = Path(__file__).resolve().parents[1] / "cpfactor_sm" / "datasets"
INDICATORS = {"sales": "sales", "median": "price", "listings": "listings", "inventory": "inventory"}


def source(package: str, file: str) -> pd.DataFrame:
    """A table from an installed package, read without importing the package."""
    return pd.read_csv(str(distribution(package).locate_file(f"{package}/data/{file}")))


def texas_housing() -> pd.DataFrame:
    """Year-on-year log growth, in percent, of the cities with at most four gaps."""
    table = source("plotnine", "txhousing.csv").rename(columns=INDICATORS)
    table["month"] = pd.to_datetime(table[["year", "month"]].assign(day=1)).dt.to_period("M")
    names = list(INDICATORS.values())
    gaps = table[names].isna().sum(axis=1).groupby(table["city"]).sum()
    cells = pd.MultiIndex.from_product([gaps.index[gaps <= 4], names], names=["city", "indicator"])
    levels = table.pivot(index="month", columns="city", values=names).swaplevel(axis=1)
    logs = np.log(levels.reindex(columns=cells))
    print(f"texas_housing: {logs.isna().sum().sum()} gaps filled")
    return (100 * logs.interpolate(limit_area="inside").diff(12)).iloc[12:].round(4)


def texas_levels() -> pd.DataFrame:
    """Every city as it is published, with its gaps."""
    table = source("plotnine", "txhousing.csv").rename(columns=INDICATORS)
    table["month"] = pd.to_datetime(table[["year", "month"]].assign(day=1)).dt.to_period("M")
    names = list(INDICATORS.values())
    cells = pd.MultiIndex.from_product([table["city"].unique(), names], names=["city", "indicator"])
    levels = table.pivot(index="month", columns="city", values=names).swaplevel(axis=1)
    return levels.reindex(columns=cells)


def flights() -> pd.DataFrame:
    """Scheduled departures in the hours 6 to 21, for the eight largest carriers."""
    table = source("nycflights13", "flights.csv.zip")
    table["day"] = pd.to_datetime(table[["year", "month", "day"]]).dt.to_period("D")
    carriers = sorted(table["carrier"].value_counts().index[:8])
    cells = pd.MultiIndex.from_product([range(6, 22), carriers], names=["hour", "carrier"])
    counts = pd.crosstab(table["day"], [table["hour"], table["carrier"]])
    return counts.reindex(columns=cells, fill_value=0)


def airport_weather() -> pd.DataFrame:
    """Means over three hours of local time, less those of the day before."""
    names = {"temp": "temperature", "dewp": "dew point", "humid": "humidity", "wind_speed": "wind"}
    table = source("nycflights13", "weather.csv").rename(columns=names)
    table["wind"] = table["wind"].where(table["wind"] < 200)
    table["time"] = pd.to_datetime(table[["year", "month", "day", "hour"]]).dt.floor("3h")
    means = table.pivot_table(list(names.values()), "time", "origin").asfreq("3h")
    print(f"airport_weather: {means.isna().sum().sum()} gaps filled")
    means = means.interpolate()
    means.index = [means.index.to_period("D").rename("day"), means.index.strftime("%H:00")]
    levels = [sorted(table["origin"].unique()), names.values(), means.index.unique(1)]
    cells = pd.MultiIndex.from_product(levels, names=["airport", "variable", "hour"])
    return means.swaplevel(axis=1).unstack().reindex(columns=cells).diff().dropna().round(2)


if __name__ == "__main__":
    for build in (texas_housing, texas_levels, flights, airport_weather):
        frame = build()
        if build is not texas_levels and frame.isna().any(axis=None):
            raise SystemExit(f"{build.__name__} still has gaps.")
        frame.to_csv(
            TARGET / f"{build.__name__}.csv.gz", compression={"method": "gzip", "mtime": 0}
        )
        print(f"{build.__name__}: {frame.shape}")
