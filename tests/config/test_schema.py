import dataclasses
import pickle
import re
import subprocess
import sys
from datetime import UTC, date, datetime
from pathlib import Path

import pytest
from pydantic import ValidationError

from derscen.config import Config, FittedModel, SeriesSpec
from derscen.config.keys import ANY_NAME, Schema
from derscen.errors import InputError
from derscen.series.source import SeriesSource

REFERENCE = Path(__file__).parents[2] / "docs/reference/config.md"
SCHEMA = Schema(Config)
FITTED = (
    "horizon={periods: 3, start: 2019-06-01 09:30, timezone: Europe/London}",
    "portfolio.grid.import_price={file: fees.csv, start: 2019-01-01T00:00+01:00, end: 2019-12-31}",
    "portfolio.demand={history: load.csv}",
    "portfolio.solar.roof={capacity_kw: 30, history: {file: sun.xlsx, sheet: 2019, column: 2}}",
    "uncertainty={reference: {order: auto}, policy_model: {kind: quantile_ar}}",
    "uncertainty.price={kind: markov, history: market.csv}",
    "backtest={start: 2019-07-01 00:00, end: 2019-07-31}",
    "sweep={starts: [[0.1], [1e-1, 0.2]], seed: [.nan], sddp.risk: [{cvar_weight: 0.50}, null]}",
)
SUMMED = (
    "portfolio.demand={history: {file: load.csv, column: [L1, 3], where: {meter: [a, 007]}, add: 500 W}}",
    "uncertainty.policy_model={kind: ar}",
)
GIVEN = (
    "uncertainty.policy_model={kind: given, coefficients: [0.7], noise_kw: [-9, 0, 9]}",
    "uncertainty.policy_model.probabilities=[0.3333333, 0.3333333, 0.3333333]",
    "uncertainty.price={kind: given, offsets: [0, 0.1], transition: [[90%, 10%], [0.5, 0.5]]}",
)


def test_defaults(load):
    config = load()
    assert (config.name, config.seed, config.currency) == ("farm", 0, "GBP")
    assert config.uncertainty.policy_model == FittedModel(kind="ar", order=1, outcomes=100)
    assert config.uncertainty.reference.order == (5, 1, 2)
    assert config.portfolio.demand.load_kw == (100, 150, 120)
    assert config.portfolio.storage["cell"].target_kwh == 100
    assert config.horizon.start_utc is None


def test_a_heading_with_nothing_under_it_is_its_default(load, study):
    text = study.replace("  wind:", "  solar:\n  wind:") + "name:\nsddp:\nuncertainty: {policy_model: }\n"
    assert load(text=text) == load()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("overrides", [(), FITTED, GIVEN, SUMMED])
def test_a_config_survives_dumping_and_pickling(load, overrides):
    config = load(*overrides)
    assert Config.model_validate(config.model_dump(mode="json")) == config
    assert Config.model_validate(config.model_dump(mode="json", exclude_defaults=True)) == config
    assert Config.model_validate_json(config.model_dump_json()) == config
    assert pickle.loads(pickle.dumps(config)) == config
    assert b"derscen.schema.scalars" not in pickle.dumps(config)


def test_a_config_is_frozen(load):
    with pytest.raises(ValidationError, match="frozen"):
        load().horizon.periods = 4


def test_rules_hold_without_the_loader(load):
    with pytest.raises(ValidationError, match="3 counts for 4 periods"):
        Config.model_validate(load().model_dump() | {"horizon": {"periods": 4}})


def test_series_are_listed_by_key(load):
    assert {key: spec.file.name for key, spec in load(*FITTED).series().items()} == {
        "portfolio.grid.import_price": "fees.csv",
        "portfolio.demand.history": "load.csv",
        "portfolio.wind.hill.history": "wind.csv",
        "portfolio.solar.roof.history": "sun.xlsx",
        "uncertainty.price.history": "market.csv",
    }


def test_a_series_has_the_fields_and_defaults_of_its_source(tmp_path):
    keys = [key for key in SeriesSpec.model_fields if key not in ("published_at", "add")]
    read_keys = [key.replace("posted", "stored") for key in keys]
    assert [*read_keys, "reports_gaps"] == [field.name for field in dataclasses.fields(SeriesSource)]
    assert SeriesSpec(file=tmp_path / "a.csv").source() == SeriesSource(file=tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("typed", "found"),
    [
        ("data\\w.csv", "data/w.csv"),
        ("a/../w.csv", "w.csv"),
        ("~/w.csv", "home/w.csv"),
        ("~$w.csv", "~$w.csv"),
    ],
)
def test_files_are_relative_to_the_config(load, study, tmp_path, monkeypatch, typed, found):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    config = load(text=study.replace("wind.csv", typed))
    assert config.portfolio.wind["hill"].history.file == tmp_path / found


@pytest.mark.parametrize("name", ["no", "on", "007", "1.10", "1e3", "../x", "$a$", "unit 2.b"])
def test_names_stay_as_typed(load, study, name):
    config = load(text=f"name: {name}\n" + study.replace("cell:", f"{name}:"))
    assert [config.name] == list(config.portfolio.storage) == [name]


@pytest.mark.parametrize(
    ("typed", "utc"),
    [
        ("2019-07-01", datetime(2019, 6, 30, 23)),
        ("1 Jul 2019", datetime(2019, 6, 30, 23)),
        ("01.07.2019 09:30", datetime(2019, 7, 1, 8, 30)),
        ("31/07/2019", datetime(2019, 7, 30, 23)),
        ("2019/7/1 9:30", datetime(2019, 7, 1, 8, 30)),
        ("2019-07-01 09:30:00 UTC", datetime(2019, 7, 1, 9, 30)),
        ("2019-10-27T01:30+01:00", datetime(2019, 10, 27, 0, 30)),
    ],
)
def test_the_horizon_starts_in_its_zone(load, typed, utc):
    horizon = load(f"horizon.start={typed}", "horizon.timezone=europe/london").horizon
    assert horizon.start_utc == utc.replace(tzinfo=UTC)


@pytest.mark.parametrize(("zone", "utc_hour"), [("UTC+1", 11), ("-05:00", 17), ("gmt+0", 12), ("utc", 12)])
def test_a_zone_may_be_a_fixed_offset(load, zone, utc_hour):
    assert (
        load("horizon.start=2019-07-01 12:00", f"horizon.timezone={zone}").horizon.start_utc.hour == utc_hour
    )


def test_a_date_as_end_stays_a_date_and_includes_its_day(load):
    window = load("backtest={start: 2019-07-01 12:00, end: 2019-07-01}").backtest
    assert (window.start, window.end) == (datetime(2019, 7, 1, 12), date(2019, 7, 1))


def test_unambiguous_spellings_are_taken(load):
    config = load("starts=[7%, 12.5 %, '0.3']", "validation.paths=1e3", "trees.fan=[1,2, 4]", *GIVEN)
    assert config.starts == (0.07, 0.125, 0.3)
    assert config.validation.paths == 1000
    assert config.trees == {"fan": (1, 2, 4)}
    assert sum(config.uncertainty.policy_model.probabilities) == pytest.approx(1, abs=1e-12)


def test_negative_prices_and_a_portfolio_with_nothing_uncertain_are_valid(load):
    portfolio = load("portfolio.wind=null", "portfolio.grid.import_price=[-0.1, 0, 0.1]").portfolio
    assert portfolio.uncertain_series == []
    assert portfolio.grid.import_price == (-0.1, 0, 0.1)


def test_lists_to_sum_keep_their_members_as_typed(load):
    source = load(*SUMMED).portfolio.demand.history.source()
    assert (source.column, source.where) == (("L1", 3), (("meter", ("a", "007")),))
    assert load(*SUMMED, "portfolio.demand.history.column=[L1]").portfolio.demand.history.column == "L1"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("column: []", "the list is empty"),
        ("column: [a, a]", "listed twice"),
        ("column: [a, 0]", "no column 0"),
        ("where: {meter: [a, [b]]}", "is not text"),
        ("keep: positive, cumulative: true", "a running total only rises"),
        ("keep: positive, posted: true", "not split by sign"),
    ],
)
def test_a_faulty_series_key_is_explained(load, keys, message):
    with pytest.raises(InputError, match=message):
        load(f"portfolio.demand={{history: {{file: load.csv, {keys}}}}}")


def test_a_market_price_cannot_count_twice_under_a_list_in_another_order(load):
    market = "uncertainty.price={kind: markov, history: {file: a.csv, column: [spot, fee]}}"
    with pytest.raises(InputError, match="would count twice"):
        load(*FITTED, market, "portfolio.grid.import_price={file: a.csv, column: [Fee, spot]}")


def test_every_key_is_described():
    sections = {section for path in [(), *SCHEMA.paths()] for section in SCHEMA.at(*path).sections}
    assert all(field.description for section in sections for field in section.model_fields.values())


def test_every_key_is_documented():
    code = re.findall(r"`([^`\n]+)`", REFERENCE.read_text(encoding="utf-8"))
    assert {path[-1] for path in SCHEMA.paths()} - {ANY_NAME} <= set(re.findall(r"\w+", " ".join(code)))


def test_the_docs_example_loads(load):
    example = re.search(r"```yaml\n(.*?)```", REFERENCE.read_text(encoding="utf-8"), re.DOTALL)
    assert load(text=example[1]).portfolio.wind["turbine"].history.file.name == "wind.csv"


def test_importing_needs_no_slow_library():
    script = "import sys, derscen.config; print({'pandas', 'pyomo', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
