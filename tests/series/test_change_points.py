"""Synthetic files that list only the times at which a value changes."""

import pytest

from derscen.series.inspection import inspect_file

DAY = {0: 0.26, 4: 0.12, 7: 0.26, 13: 0.12, 16: 0.4, 19: 0.26, 22: 0.12}


def changes(by_hour, days=2, name="price (GBP/kWh)"):
    rows = (
        f"2026-06-{26 + day}T{hour:02}:00Z,{value}" for day in range(days) for hour, value in by_hour.items()
    )
    return "\n".join([f"time,{name}", *rows])


@pytest.mark.parametrize(
    ("by_hour", "name", "expected"),
    [
        (
            DAY,
            "GBP/kWh",
            [0.26] * 4 + [0.12] * 3 + [0.26] * 6 + [0.12] * 3 + [0.4] * 3 + [0.26] * 3 + [0.12] * 2,
        ),
        ({0: 0.1, 6: 0.3}, "GBP/kWh", [0.1] * 6 + [0.3] * 18),
        ({0: 0.2, 16: 0.4, 20: 0.2}, "GBP/kWh", [0.2] * 16 + [0.4] * 4 + [0.2] * 4),
        ({0: 11, 16: 4, 20: 11}, "limit (kW)", [11] * 16 + [4] * 4 + [11] * 4),
    ],
)
def test_each_value_holds_until_the_next(source, by_hour, name, expected):
    found = inspect_file(source(changes(by_hour, 3, name)), 1)
    assert found.values.tolist()[:48] == pytest.approx(expected * 2)
    [warning] = found.warnings
    assert "--on-change" in warning


def test_the_key_overrules_the_guess(source):
    found = inspect_file(source(changes({0: 0.1, 6: 0.3}, 3), on_change=False), 1)
    assert found.values.isna().tolist()[:24] == [False] * 12 + [True] * 12


def test_prices_that_never_recur_keep_their_gaps_and_name_the_key(source):
    found = inspect_file(source(changes({0: 1, 1: 2, 2: 3, 4: 5, 5: 6}, 1)))
    assert found.values.tolist() == [1, 2, 3, 4, 5, 6]
    assert "Use --on-change if each value holds" in found.warnings[0]
