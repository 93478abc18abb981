"""What the episodic `decide` answers at odd prices and times, and what the study says of its results."""

from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from studies import table, table1, write_series

import derscen
from derscen.config import Config
from derscen.figures.fonts import MISSING_FONT
from derscen.figures.style import Look, render
from derscen.report.paper_figures import figures_in_the_paper
from derscen.results.freshness import Dependencies

# From 0.2 the price must fall, and from 0.3 rise. The states alone would sell at 0.2 and buy at 0.3.
PRICES = {
    "kind": "given",
    "offsets": [0.1, 0.2, 0.3, 0.9],
    "transition": [[0.5, 0.5, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1], [0.25, 0.25, 0.25, 0.25]],
    "initial_state": 1,
}
MARKET = {
    "horizon": {"periods": 3},
    "portfolio": {
        "grid": {"import_limit_kw": 100, "export_limit_kw": 100, "import_price": 0, "export_price": 0},
        "storage": {"cell": {"max_kwh": 100, "initial_kwh": 50, "power_kw": 50}},
    },
    "uncertainty": {"price": PRICES},
    "sddp": {"simulation_paths": 10},
}


def trained(config, **options):
    study = derscen.Study(config, **options)
    study.run("train-sddp")
    return study


@pytest.fixture(scope="module")
def market_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("market")
    trained(MARKET, out=folder)
    return folder


def at_price(folder, period, level_kwh, price):
    state = {"period": period, "storage_kwh": {"cell": level_kwh}, "import_price": price}
    return derscen.load_policy(folder).decide(state)


@pytest.mark.parametrize(("period", "level_kwh"), [(1, 50), (2, 50), (2, 20)])
def test_charging_never_rises_with_the_price(market_folder, period, level_kwh):
    policy, state = derscen.load_policy(market_folder), {"period": period, "storage_kwh": {"cell": level_kwh}}
    prices = np.arange(-0.1, 1.1, 0.04)
    charges_kw = [policy.decide(state | {"import_price": price})["storage_kw"]["cell"] for price in prices]
    assert np.diff(charges_kw).max() < 1e-6
    assert (charges_kw[0], charges_kw[-1]) == pytest.approx((50, -level_kwh))


@pytest.mark.parametrize(("price", "level_kwh"), [(250, 10), (-250, 90)])
def test_a_price_per_mwh_is_set_aside_and_recovery_comes_first(market_folder, price, level_kwh):
    answer = at_price(market_folder, 3, level_kwh, price)
    assert answer["storage_kwh"]["cell"] == pytest.approx(50)
    assert abs(answer["period_cost"]) < 40  # at the plan's own price
    [warning] = answer["warnings"]
    assert "per MWh" in warning
    assert not at_price(market_folder, 3, level_kwh, 1.5)["warnings"]


def test_only_a_change_to_the_model_stops_decide(market_folder):
    state = {"period": 1, "storage_kwh": {"cell": 50}}
    harmless = {"sddp": {"time_limit_seconds": 5, "max_iterations": 3}, "seed": 9, "starts": [0.5]}
    answer = derscen.Study(MARKET | harmless, out=market_folder).decide(state)
    assert answer == derscen.load_policy(market_folder).decide(state)
    for change in ({"sddp": {"risk": {"cvar_weight": 0.5}}}, {"horizon": {"periods": 4}}):
        with pytest.raises(
            derscen.InputError, match=r"a different (sddp\.risk|horizon).*repeat that run's --set"
        ):
            derscen.Study(MARKET | change, out=market_folder).decide(state)


def site(import_price, start):
    portfolio = MARKET["portfolio"] | {"grid": {"import_limit_kw": 100, "import_price": import_price}}
    return {"horizon": {"periods": 3, "start": start}, "portfolio": portfolio, "sddp": MARKET["sddp"]}


def warnings_at(study, time):
    state = {"period": 2, "storage_kwh": {"cell": 50}}
    return " ".join(study.decide(state | ({"time": time} if time else {}))["warnings"])


def test_a_policy_for_one_days_prices_warns_on_another(tmp_path):
    def for_day(start):
        prices = write_series(tmp_path / "prices.csv", "GBP/kWh", [0.1, 0.3, 0.2, 0.1], start)
        return trained(site({"file": prices}, start))

    study = for_day("2019-03-01 12:00")
    assert not warnings_at(study, "2019-03-01T13:05Z") and not warnings_at(study, "2019-03-01T13:59+01:00")
    assert "not in period 2" in warnings_at(study, "2019-03-01T14:05Z")
    assert "to 2019-03-01T15:00:00Z, and time is 2019-03-02" in warnings_at(study, "2019-03-02T13:00Z")
    assert "the clock says" in warnings_at(study, None)
    with pytest.raises(derscen.InputError, match=r"time: .* is not a date"):
        warnings_at(study, "soon")
    assert not warnings_at(for_day(f"{datetime.now(UTC):%Y-%m-%d %H}:00"), None)


def test_a_policy_for_a_weekday_serves_other_weekdays_and_warns_at_the_weekend():
    tariff = {"timetable": [{"days": ["sat", "sun"], "value": 0.1}, {"value": 0.2}]}
    friday = trained(site(tariff, "2019-03-01 12:00"))
    assert not warnings_at(friday, "2019-03-04T13:00Z") and not warnings_at(friday, None)
    assert "timetables" in warnings_at(friday, "2019-03-02T13:00Z")
    assert "not in period 2" in warnings_at(friday, "2019-03-04T01:00Z")


def test_the_papers_figures_stand_beside_its_own_portfolio_only():
    def shown(section="portfolio", **changes):
        raw = table1() | {"trees": {"mine": [1] * 6}}
        config = Config.model_validate(raw | {section: raw.get(section, {}) | changes})
        inputs = Dependencies(config).inputs("validate")
        return figures_in_the_paper(SimpleNamespace(inputs=inputs, config=config.model_dump(mode="json")))

    battery = table1()["portfolio"]["storage"]["battery"]
    assert shown() == shown(storage={"renamed": battery}) == {"mine": "+8.5%"}
    assert not shown(storage={"battery": battery | {"max_kwh": 900}})
    assert not shown(storage={"battery": battery | {"charge_efficiency": 0.9}})
    assert not shown(storage={"battery": battery, "second": battery})
    assert not shown("horizon", step_hours=0.5) and not shown("uncertainty", price=PRICES)


def test_burning_energy_is_one_warning_that_leaves_passive_out(tmp_path):
    config = site(-0.1, "2019-01-01") | {"backtest": {"start": "2019-01-01", "end": "2019-01-01"}}
    cell = MARKET["portfolio"]["storage"]["cell"] | {"round_trip_efficiency": 0.8}
    config["portfolio"] |= {"storage": {"cell": cell}, "demand": {"load_kw": 50}}
    results = derscen.Study(config, out=tmp_path).backtest()
    [warning] = [warning for warning in results.warnings if "solved again" in warning]
    assert "hindsight on 8" in warning and "passive" not in warning
    assert (
        not table(tmp_path, "backtest/schedule")
        .query("method == 'passive' and quantity == 'storage_kw'")["value"]
        .any()
    )


def write_font(path, character):
    pen, names = TTGlyphPen(None), [".notdef", "wedge"]
    pen.moveTo((0, 0))
    pen.lineTo((400, 700))
    pen.lineTo((800, 0))
    pen.closePath()
    font = FontBuilder(1000)
    font.setupGlyphOrder(names)
    font.setupCharacterMap({ord(character): "wedge"})
    font.setupGlyf(dict.fromkeys(names, pen.glyph()))
    font.setupHorizontalMetrics(dict.fromkeys(names, (900, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Wedge", "styleName": "Regular", "psName": "Wedge"})
    font.setupOS2()
    font.setupPost()
    font.save(path)
    return str(path)


def test_a_name_in_another_script_gets_an_installed_font_or_a_warning(tmp_path, monkeypatch):
    def drawn(fonts):
        monkeypatch.setattr(font_manager, "findSystemFonts", lambda: fonts)
        said = []
        files = render("f", lambda figure, _: figure.suptitle("風 1"), Look("GBP", False), warn=said.append)
        return files, said

    boxes, said = drawn([])
    assert said == [MISSING_FONT]
    files, said = drawn([write_font(tmp_path / "wedge.ttf", "風")])
    assert not said and files["f.png"] != boxes["f.png"] and b"Wedge" in files["f.pdf"]
