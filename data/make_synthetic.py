"""Write this folder's synthetic series. Run it with no arguments; it always writes the same files.

The wind is calibrated to summary figures of a real Highlands site (see README.md). No value is measured.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator
from scipy.signal import lfilter
from scipy.stats import norm, rankdata

Floats = NDArray[np.float64]

SEED = 225  # of the first 400, the one whose January is nearest to the real figures
YEAR = pd.date_range("2019-01-01", "2019-12-31 23:00", freq="h")
LOCAL = YEAR.tz_localize("UTC").tz_convert("Europe/London")
SPRING = (YEAR >= "2019-04-01") & (YEAR < "2019-07-16")
SIX_WEEKS = (YEAR >= "2019-04-01") & (YEAR < "2019-05-13")
SUMMER = (YEAR >= "2019-04-01") & (YEAR < "2019-10-01")
# Shares of the time, and the output that the real site stays below for that long.
WIND_QUANTILES = {0: 0, 0.05: 0.03, 0.25: 0.12, 0.5: 0.25, 0.75: 0.51, 0.95: 0.85, 1: 0.99}
JANUARY_STORMINESS = 1.15
LATITUDE = np.radians(57.5)


def persistent_noise(
    rng: np.random.Generator, poles: list[float], shock_sizes: Floats | float = 1.0
) -> Floats:
    """Hourly noise with mean 0 and standard deviation 1. Each pole adds a time scale."""
    warm_up = 500
    shocks = rng.standard_normal(warm_up + len(YEAR))
    shocks[warm_up:] *= shock_sizes
    noise = lfilter([1], np.poly(poles), shocks)[warm_up:]
    return (noise - noise.mean()) / noise.std()


def weather(rng: np.random.Generator) -> Floats:
    storminess = np.where(YEAR.month == 1, JANUARY_STORMINESS, 1.0)
    return 0.8 * persistent_noise(rng, [0.935, 0.66, 0.24], storminess) + 0.6 * persistent_noise(
        rng, [0.988, 0.72]
    )


def wind_share(weather: Floats) -> Floats:
    """Like a power curve, this makes the output change fastest in its middle range."""
    curve = PchipInterpolator(list(WIND_QUANTILES), list(WIND_QUANTILES.values()))
    return curve(rankdata(weather) / len(weather))


def solar_share(rng: np.random.Generator) -> Floats:
    tilt = np.radians(23.44) * np.sin(2 * np.pi * (YEAR.day_of_year.to_numpy() - 81) / 365)
    hour_angle = np.pi * (YEAR.hour.to_numpy() + 0.5 - 12) / 12
    height = np.sin(LATITUDE) * np.sin(tilt) + np.cos(LATITUDE) * np.cos(tilt) * np.cos(hour_angle)
    clearness = 0.12 + 0.85 * norm.cdf(persistent_noise(rng, [0.93, 0.3])) ** 1.3
    return np.maximum(height, 0) ** 1.3 * clearness


def daily_peaks() -> Floats:
    hours = YEAR.hour.to_numpy()
    return 0.8 * np.exp(-(((hours - 9) / 3.5) ** 2)) + np.exp(-(((hours - 17.5) / 3.5) ** 2))


def demand_kw(rng: np.random.Generator) -> Floats:
    weekend_kw = 70 * (YEAR.day_of_week >= 5)
    return 650 + 300 * daily_peaks() - weekend_kw + 44 * persistent_noise(rng, [0.93, 0.3])


def price_per_mwh(rng: np.random.Generator) -> Floats:
    swings = persistent_noise(rng, [0.65])
    spikes = 45 * np.maximum(np.abs(swings) - 1.9, 0) * np.sign(swings)
    return 31 + 17 * daily_peaks() + 14 * swings + spikes


def local_bump(hour: float, width_hours: float) -> Floats:
    """A daily peak of height 1, by the British clock."""
    return np.exp(-(((LOCAL.hour.to_numpy() + 0.5 - hour) / width_hours) ** 2))


def home_kw(rng: np.random.Generator) -> Floats:
    """About 11 kWh a day: breakfast, dinner, and now and then an oven or a washing machine."""
    daytime = local_bump(13, 4) * np.where(LOCAL.day_of_week >= 5, 0.35, 0.1)
    usual_kw = 0.18 + 0.35 * local_bump(7.5, 1.3) + daytime + 0.65 * local_bump(19, 2.4)
    appliance_kw = (rng.random(len(YEAR)) < 0.15 * local_bump(16, 6)) * rng.uniform(0.6, 2.0, len(YEAR))
    return usual_kw * np.exp(0.3 * persistent_noise(rng, [0.6])) + appliance_kw


def street_kw(rng: np.random.Generator, count: int) -> dict[str, Floats]:
    """Homes that use more or less than the usual one, and keep earlier or later hours."""
    return {
        f"home {number} (kW)": rng.uniform(0.6, 1.9) * np.roll(home_kw(rng), rng.integers(-1, 3))
        for number in range(1, count + 1)
    }


def office_kw(rng: np.random.Generator) -> Floats:
    """Working hours on weekdays, with cooling that follows warm spells."""
    occupancy = np.minimum(1, 1.6 * local_bump(13, 4.5)) * np.where(LOCAL.day_of_week >= 5, 0.1, 1)
    warmth = np.maximum(0.8 + persistent_noise(rng, [0.98, 0.6]), 0)
    return 45 + occupancy * (85 + 18 * warmth * local_bump(15, 3.5)) + 4 * persistent_noise(rng, [0.6])


def market_prices_per_mwh(rng: np.random.Generator) -> dict[str, Floats]:
    """A day-ahead price, and a real-time price that strays from it and sometimes spikes."""
    shape = 25 * local_bump(8, 2) - 15 * local_bump(13.5, 2.5) + 50 * local_bump(18.5, 2.2)
    day_ahead = 65 + shape + 12 * persistent_noise(rng, [0.96, 0.4])
    surprise = persistent_noise(rng, [0.6])
    spikes = 60 * np.maximum(surprise - 1.8, 0)
    return {"day ahead (GBP/MWh)": day_ahead, "real time (GBP/MWh)": day_ahead + 18 * surprise + spikes}


def outdoor_c(rng: np.random.Generator) -> Floats:
    season = -6.5 * np.cos(2 * np.pi * (YEAR.day_of_year.to_numpy() - 20) / 365)
    day = 3.5 * np.cos(2 * np.pi * (YEAR.hour.to_numpy() - 14) / 24)
    return 9 + season + day + 2.5 * persistent_noise(rng, [0.985, 0.6])


def write(
    name: str, comments: list[str], columns: dict[str, Floats], rows: slice | NDArray[np.bool_]
) -> None:
    table = pd.DataFrame({"time": YEAR.strftime("%Y-%m-%d %H:%M"), **columns})[rows]
    heading = "".join(f"# {line}\n" for line in comments)
    text = heading + table.to_csv(index=False, float_format="%.3f", lineterminator="\n")
    Path(__file__).with_name(name).write_text(text, encoding="utf-8", newline="\n")


def title(what: str) -> str:
    return f"Synthetic {what}, made by make_synthetic.py. Not measured data. MIT licence."


def write_output(
    name: str, what: str, capacity_kw: int, shares: Floats, rows: slice | NDArray[np.bool_]
) -> None:
    metadata = {"units": {"time": "UTC", "electricity": "kW"}, "params": {"capacity": str(capacity_kw)}}
    comments = [
        title(f"{what} in the layout of Renewables.ninja"),
        "Units: time in UTC, electricity in kW",
        json.dumps(metadata),
    ]
    write(name, comments, {"electricity": capacity_kw * shares}, rows)


def write_series(name: str, what: str, columns: dict[str, Floats], rows: NDArray[np.bool_]) -> None:
    write(name, [title(what), "Units: time in UTC"], columns, rows)


def main() -> None:
    rng = np.random.default_rng(SEED)
    inland = weather(rng)
    coastal = 0.66 * inland + 0.75 * weather(rng)
    write_output("synthetic_wind.csv", "wind power", 150, wind_share(inland), slice(None))
    write_output("synthetic_wind_coast.csv", "wind power", 150, wind_share(coastal) ** 0.7, SUMMER)
    write_output("synthetic_solar.csv", "solar power", 250, solar_share(rng), SUMMER)
    write_series("synthetic_demand.csv", "demand", {"demand (kW)": demand_kw(rng)}, SUMMER)
    write_series("synthetic_prices.csv", "prices", {"price (GBP/MWh)": price_per_mwh(rng)}, SUMMER)
    write_series("synthetic_home.csv", "demand of a home", {"demand (kW)": home_kw(rng)}, SPRING)
    write_series("synthetic_office.csv", "demand of an office", {"demand (kW)": office_kw(rng)}, SPRING)
    write_series("synthetic_market.csv", "market prices", market_prices_per_mwh(rng), SPRING)
    write_series("synthetic_outdoor.csv", "outdoor temperature", {"outdoor (°C)": outdoor_c(rng)}, SPRING)
    write_series("synthetic_homes.csv", "demand of twenty homes", street_kw(rng, 20), SIX_WEEKS)
    year = {"demand (kW)": home_kw(rng), "solar (kW)": 4 * solar_share(rng)}
    write_series("synthetic_home_year.csv", "year of a home with 4 kW of solar", year, YEAR.year == 2019)


if __name__ == "__main__":
    main()
