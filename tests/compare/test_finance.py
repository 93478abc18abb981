import math

import pytest

from derscen.compare.finance import CashFlow
from derscen.config.comparison import Comparison


def flow(investment, saving, **terms):
    return CashFlow(investment, saving, Comparison(options={"a": {}, "b": {}}, **terms))


def test_level_savings_are_an_annuity():
    level = flow(5000, 800, years=10, discount_rate=0.05)
    assert level.npv == pytest.approx(800 * 7.721735 - 5000, abs=0.001)  # from a table of annuity factors
    assert level.payback_years == 6.25


def test_falling_savings_are_counted_year_by_year():
    falling = flow(2305, 1000, years=3, discount_rate=0.1, saving_loss_per_year=0.1)
    assert falling.npv == pytest.approx(1000 / 1.1 + 900 / 1.21 + 810 / 1.331 - 2305)
    assert falling.payback_years == pytest.approx(2.5)  # 1000, 900, and half of 810


@pytest.mark.parametrize(
    ("investment", "saving", "years", "rate"),
    [(100, 110, 1, 0.1), (100, 50, 1, -0.5), (75, 100, 2, 1.0), (1000, 100, 10, 0.0), (1, 1000, 100, 1000)],
)
def test_the_internal_rate_of_return(investment, saving, years, rate):
    assert flow(investment, saving, years=years).irr == pytest.approx(rate, abs=1e-9)


@pytest.mark.parametrize(
    ("investment", "saving", "loss", "years"),
    [
        (100, 0, 0, math.inf),
        (100, -5, 0, math.inf),
        (0, 5, 0, 0),
        (1000, 100, 0.1, math.inf),
        (9, 10, 1, 0.9),
    ],
)
def test_paybacks_at_the_edges(investment, saving, loss, years):
    assert flow(investment, saving, saving_loss_per_year=loss).payback_years == years


def test_an_option_that_is_cheaper_to_buy_and_dearer_to_run_has_no_payback():
    assert math.isnan(flow(-100, -5).payback_years) and flow(-100, -5).npv > 0


def test_there_is_no_rate_of_return_without_an_investment_and_a_saving():
    assert math.isnan(flow(0, 5).irr) and math.isnan(flow(5, 0).irr)
