"""What the report says, against figures worked out by hand."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

from derscen.report.amounts import Amount
from derscen.report.assets import assets_table
from derscen.report.backtest import Ranking, StoredBacktest
from derscen.report.backtest_tables import bill_by_part, controllers
from derscen.report.charts import chart_data
from derscen.report.content import said_once
from derscen.report.export import csv_files
from derscen.report.headline import headline
from derscen.report.table import Table


def rows_of(content):
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig"), newline="")))


def by_name(site, table):
    header, *rows = rows_of(site.tables[table].read_bytes())
    return {row[0]: dict(zip(header[1:], row[1:], strict=True)) for row in rows}


def summary(costs, halfwidth=1.0, missed=()):
    halfwidths = dict.fromkeys(
        ("saving_halfwidth", "over_sddp_halfwidth", "over_best_baseline_halfwidth"), halfwidth
    )
    table = pd.DataFrame({"method": list(costs), "cost": list(costs.values()), **halfwidths})
    saving = costs["passive"] - table["cost"]
    return table.assign(
        saving=saving, score=saving / saving.max(), missed_periods=table["method"].isin(missed)
    )


def stand_in(**parts):
    """A backtest with some of its parts given, and no folder."""
    config = {"currency": "GBP", "horizon": {"step_hours": 1}, "portfolio": {"grid": {}, "demand": None}}
    return type("StandIn", (StoredBacktest,), {"config": config, **parts})(None)


def test_the_tables_hold_the_bill(plain_site):
    assert by_name(plain_site, "cost-by-month-in-gbp")["Feb 2021"]["passive"] == "51.00"
    parts = by_name(plain_site, "the-bill-by-part-in-gbp")
    assert parts["hindsight"] == {"import": "91.00", "wear": "0.50", "cost": "91.50"}
    assert by_name(plain_site, "each-controllers-result-in-gbp")["hindsight"]["saved"] == "10.50"
    assert by_name(plain_site, "cycles-curtailment-and-unserved-energy")["hindsight"] == {"cycles": "2.00"}


def test_each_asset_is_worth_what_it_saves(plain_site, names):
    worth = plain_site.results["backtest/asset_worth"].set_index("asset")["worth"]
    assert worth.to_dict() == pytest.approx({names.battery: 4, "small": 1.5, names.van: 4})
    assert by_name(plain_site, "what-each-flexible-asset-is-worth-in-gbp")["'=SUM(A1)"]["worth"] == "4.00"


def test_the_page_has_local_dates_and_only_panels_with_content(plain_site):
    page = plain_site.page.read_text(encoding="utf-8")
    assert "In a replay of 31 January to 1 February 2021, the best of 6 controllers" in page
    assert "<h3>Stored energy (kWh)" in page
    assert not any(f">{absent}" in page for absent in ("Demand (", "Temperature", "Warnings"))


@pytest.mark.parametrize(
    ("costs", "options", "ending"),
    [
        (
            {"sddp": 5, "rule": 8},
            {},
            "was sddp: it saved 3.00 ± 1.00 GBP against rule, the best simple one.",
        ),
        ({"sddp": 8, "rule": 5}, {}, "was rule, a simple one: it saved 3.00 ± 1.00 GBP against sddp."),
        ({"sddp": 5, "rule": 5}, {}, "were sddp and rule, which tied."),
        ({"sddp": 7, "mine": 5, "rule": 9}, {}, "was mine: it saved 4.00 ± 1.00 GBP against rule"),
        ({"sddp": -9000, "rule": -7000}, {}, "it earned 2,000 ± 1 GBP more than rule"),
        ({"sddp": 5, "rule": 5.5}, {}, "though the lead could be chance."),
        (
            {"sddp": 5, "rule": 8},
            {"halfwidth": np.nan},
            "one, though the run is too short to rule out chance.",
        ),
        ({"sddp": 5, "rule": 8}, {"missed": ["sddp"]}, "was rule: sddp cost less, but only by missing"),
        ({"sddp": 5, "rule": 8}, {"missed": ["sddp", "rule", "passive"]}, "though it missed some limits."),
    ],
)
def test_the_sentence_names_whoever_won(costs, options, ending):
    ranking = Ranking.of(
        summary(costs | {"passive": 10, "hindsight": -10_000 * (costs["sddp"] < 0)}, **options)
    )
    assert ending in headline(ranking, "GBP", "1 May 2020")


def test_profit_is_called_earnings():
    parts = [
        ("sddp", "import", 400),
        ("sddp", "export", -1500),
        ("sddp", "wear", 100),
        ("passive", "wear", 0),
    ]
    backtest = stand_in(
        ranking=Ranking.of(summary({"sddp": -1000, "passive": 0})),
        bill=pd.DataFrame(parts, columns=["method", "part", "cost"]),
    )
    assert controllers(backtest).header[1] == "earnings" and controllers(backtest).text_rows[0][1] == "1,000"
    bill = bill_by_part(backtest)
    assert bill.header == ["controller", "export earnings", "less import", "less wear", "earnings"]
    assert bill.text_rows[0] == ["sddp", "1,500", "400", "100", "1,000"]


def test_the_bill_shows_parts_that_a_users_kind_has_named():
    parts = {"start_cost": 2, "start cost": 1, "reserve income": -4, "rebate": -3, "other": 5, "import": 9}
    rows = [("sddp", part, cost) for part, cost in parts.items()] + [("passive", "import", 12)]
    stored = pd.DataFrame(rows, columns=["method", "part", "cost"])
    ranking = Ranking.of(summary({"sddp": 10, "passive": 12}))
    bill = bill_by_part(stand_in(ranking=ranking, table=lambda self, name: stored))
    assert list(zip(bill.header, *bill.text_rows, strict=True)) == [
        ("controller", "sddp", "passive"),
        ("import", "9.00", "12.00"),
        ("other", "5.00", "0.00"),
        ("start cost", "1.00", "0.00"),
        ("start cost", "2.00", "0.00"),
        ("less rebate earnings", "3.00", "0.00"),
        ("less reserve income", "4.00", "0.00"),
        ("cost", "10.00", "12.00"),
    ]
    assert not bill.caption


def test_charts_go_by_the_unit_in_a_quantitys_name():
    values = {
        "cost": 1,
        "import_kw": 4e4,
        "export_kw": 0,
        "import_price": 0.1,
        "tank_kwh": 9e3,
        "tank_bar": 2,
    }
    own = pd.DataFrame(
        {name: [0, value] for name, value in values.items()}, pd.date_range("2020", periods=2, tz="UTC")
    )
    backtest = stand_in(
        ranking=Ranking.of(summary({"sddp": 1, "passive": 1})),
        totals=pd.concat({"sddp": own, "passive": own}, axis=1, names=["method", "quantity"]),
        assets={name: ["tank"] for name in values},
    )
    data = chart_data(backtest, "passive")
    assert [panel["unit"] for panel in data["panels"]] == ["MW", "MWh", "bar", "GBP/MWh"]
    stored = data["panels"][1]
    assert data["series"][stored["lines"][0]["series"][0]][1] / 10 ** stored["decimals"] == 9


def test_a_large_fleet_is_listed_by_kind():
    portfolio = {
        "grid": {"import_limit_kw": 5000, "export_limit_kw": [1, 2]},
        "demand": None,
        "storage": {
            f"b{number}": {"max_kwh": 10, "power_kw": 5, "charge_kw": None} for number in range(1000)
        },
        "hot_tanks": {"tank": {"heater_kw": 3, "litres": 200}},
    }
    assert assets_table({"portfolio": portfolio}, None).rows == [
        ["1,000 batteries", "battery", "10 MWh, 5 MW, in all"],
        ["tank", "hot tanks", "heater 3 kW, 200 litres"],
        ["grid", "connection", "5 MW in, a varying power out"],
    ]


def test_a_warning_is_said_once():
    warnings = [
        "Gaps.",
        "sddp: on 3 of 9 episodes it broke.",
        "Gaps.",
        "passive: on 1 of 9 episodes it broke.",
    ]
    assert said_once(warnings) == [
        "Gaps.",
        "It broke. This affected sddp on 3 of 9 episodes; passive on 1 of 9 episodes.",
    ]


@pytest.mark.parametrize(
    "text", ["=1+1", "+1+1", "-1+1", "@A1", " =1", "\t=1", "\r=1", "a;=1", "\uff1d1", "-5"]
)
def test_no_text_becomes_a_formula_and_numbers_stay_numbers(text):
    table = Table("../A title", ["name", text, "note"], [[text, Amount(-1234.5, 2, 2), f"{text}x"]])
    ((name, content),) = csv_files([table]).items()
    header, row = rows_of(content)
    assert name == "a-title.csv" and row[1:3] == ["-1234.50", "2.00"] and row[0].replace("'", "") == text
    for cell in (*header, row[0], row[3]):
        assert not any(piece.strip().startswith(tuple("=+-@\uff1d")) for piece in cell.split(";"))


@pytest.mark.parametrize(
    ("cell", "printed", "exported"),
    [
        (Amount.rounded(1234.56, 7.8), "1,235 ± 8", ["1235", "8"]),
        (Amount.rounded(12.345, like=-5000), "12", ["12"]),
        (Amount.rounded(-0.001), "0.00", ["0.00"]),
        (Amount(1.5, 2, 0.25, is_percent=True, is_signed=True), "+1.50% ± 0.25", ["1.50%", "0.25%"]),
        (Amount(np.nan, 1, 2.0, is_percent=True), "n/a", [""]),
        (Amount(20240101), "20240101", ["20240101"]),
        ("1,000 ± 2", "1,000 ± 2", ["1,000 ± 2"]),
        ("-5", "-5", ["'-5"]),
    ],
)
def test_a_cell_is_rounded_alike_in_print_and_in_csv(cell, printed, exported):
    table = Table("Title", ["name", "value"], [["a", cell]])
    assert table.text_rows == [["a", printed]] and table.is_numeric == [False, isinstance(cell, Amount)]
    assert rows_of(csv_files([table])["title.csv"])[1] == ["a", *exported]


def test_text_in_a_column_leaves_its_numbers_as_numbers():
    table = Table("Title", ["case", "cost"], [["1", Amount.rounded(2000, 30)], ["2", "failed"]])
    assert rows_of(csv_files([table])["title.csv"]) == [
        ["case", "cost", "cost ±"],
        ["1", "2000", "30"],
        ["2", "failed", ""],
    ]


@pytest.mark.parametrize("missed", [[], ["sddp"]])
def test_only_a_method_that_missed_limits_is_marked_and_explained(missed):
    costs = {"sddp": 5, "mine (missed limits)": 6, "passive": 10}
    table = controllers(stand_in(ranking=Ranking.of(summary(costs, missed=missed))))
    (content,) = csv_files([table]).values()
    name = "sddp (missed limits)" if missed else "sddp"
    assert table.text_rows[0][0] == rows_of(content)[1][0] == name
    assert ("looks too cheap" in table.full_caption) == bool(missed)
