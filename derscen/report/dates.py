"""The span of a replay, and its months, in words. Times are local, and are those at which periods begin."""

import pandas as pd


def dates(first: pd.Timestamp, last: pd.Timestamp) -> str:
    """A span such as `24 April to 7 May 2019`."""
    end = f"{last.day} {last.month_name()} {last.year}"
    if first.date() == last.date():
        return end
    if first.year != last.year:
        return f"{first.day} {first.month_name()} {first.year} to {end}"
    month = "" if first.month == last.month else f" {first.month_name()}"
    return f"{first.day}{month} to {end}"


def month_name(month: str | pd.Timestamp) -> str:
    time = pd.Timestamp(month)
    return f"{time.month_name()[:3]} {time.year}"


def part_months_note(first: pd.Timestamp, last: pd.Timestamp, bill: pd.DataFrame) -> str:
    ends = (first, first.day > 1), (last, last.day < last.days_in_month)
    months = dict.fromkeys(month_name(time) for time, is_partial in ends if is_partial)
    note = f"The replay covers only part of {' and of '.join(months)}."
    if (bill["part"] == "peak").any():
        note += (
            " A partial month pays a whole month's peak charge, so its figures can differ greatly from a "
            "full month's."
        )
    return note if months else ""
