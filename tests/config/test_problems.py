import random

import pytest

from derscen.config import Config
from derscen.config.keys import ANY_NAME, Schema
from derscen.errors import InputError
from derscen.schema import limits

GRID = "portfolio.grid"
CELL = "portfolio.storage.cell"
HISTORY = "portfolio.wind.hill.history"
MODEL = "uncertainty.policy_model"
PRICE = "uncertainty.price"
GIVEN = f"{MODEL}={{kind: given, coefficients: [0.7], noise_kw: [-9, 9]}}"
CHAIN = f"{PRICE}={{kind: given, offsets: [0, 1], transition: [[1, 0], [0, 1]]}}"
MARKOV = f"{PRICE}={{kind: markov, history: {{file: p.csv, column: Spot}}}}"
SOLAR = "portfolio.solar.roof={capacity_kw: 9, history: sun.csv}"
LONDON = "horizon.timezone=Europe/London"


@pytest.mark.parametrize(
    ("override", "words"),
    [
        (f"{CELL}.power_kw=.nan", "finite"),
        (f"{CELL}.power_kw=1e999", "finite"),
        (f"{CELL}.power_kw=1e15", "too large"),
        (f"{CELL}.power_kw=true", "true is not a number"),
        (f"{CELL}.power_kw=10%", "only a share"),
        (f"{CELL}.power_kw=50 kWh", "not in a unit of power"),
        (f"{CELL}.power_kw=-1", "at least 0"),
        (f"{CELL}.min_kwh=300", "above max_kwh"),
        (f"{CELL}.initial_kwh=5", "outside min_kwh to max_kwh"),
        (f"{CELL}.charge_efficiency=90", "not a share"),
        (f"{CELL}.discharge_efficiency=0", "more than 0"),
        (f"{GRID}.import_price=0,15", "with a point"),
        (f"{GRID}.import_price=[0,1,0,2,0,3]", "with a point"),
        (f"{GRID}.import_price=prices.csv", "{file: ...}"),
        (f"{GRID}.import_limit_kw=[1, -2, 3]", "item 2"),
        (f"{GRID}.import_limit_kw=[1, 2]", "2 values for 3 periods"),
        ("portfolio.demand.history=load.csv", "Keep only one"),
        ("portfolio.demand.load_kw=null", "missing"),
        ("portfolio.storage=[a]", "not a mapping of names"),
        ("portfolio.generators.cell={max_kw: 1, cost: 1}", "also used under storage"),
        ("portfolio.wind.price={capacity_kw: 1, history: a.csv}", "Rename the site"),
        (f"{HISTORY}=null", "a fitted model needs it"),
        (f"{HISTORY}.column=0", "Count from 1"),
        (f"{HISTORY}.timezone=London", "Did you mean Europe/London?"),
        (f"{HISTORY}.start=01/02/2019", "Write 2019-01-02 or 2019-02-01"),
        (f"{HISTORY}.start=2019-02-30", "not a date"),
        (f'{HISTORY}.file="data\\new.csv"', "single quotes"),
        ("horizon.step_hours=1:30", "1.5 for 1:30"),
        ("horizon.step_hours=1e6", "out of range"),
        ("horizon.periods=2.5", "not a whole number"),
        ("horizon.periods=1e9", "over the limit"),
        ('name="a\\0"', "NUL"),
        ("horizon.timezone=UTC+25", "not a time zone"),
        ("seed=-1", "at least 0"),
        ("starts=[]", "empty"),
        ("starts=[15]", "not a share"),
        ("starts=0.5", "not a list"),
        ("starts=[0.5, 50%]", "appears 2 times"),
        ("trees.fan=[1, 4, 2]", "shrinks from 4 to 2 in period 3"),
        ("trees.fan=[2, 2, 2]", "Begin the list with 1"),
        ("trees.fan=[1, 2]", "2 counts for 3 periods"),
        ("trees.fan=[1, 2, 2001]", "2,000 paths"),
        ("trees.fan=[1, 2, 1e6]", "over the limit"),
        ("trees.SDDP=[1, 1, 1]", "Rename the tree"),
        ("uncertainty.reference.order=[1, 3, 1]", "d is 3"),
        ("uncertainty.reference.order=[1, 1]", "not an ARIMA order"),
        ("uncertainty.reference.order=[999, 1, 1]", "over the limit"),
        (f"{MODEL}=quantile_ar", "{kind: quantile_ar"),
        (f"{MODEL}.kind=quantile", "Did you mean quantile_ar?"),
        (f"{MODEL}.noise_kw=[1]", "another kind"),
        (f"{MODEL}.outcomes=1e7", "over the limit"),
        ("sddp.stop=never", "'stall', 'paper' or 'limit'"),
        ("sddp.reuse_bases=maybe", "not true or false"),
        ("validation.paths=1", "at least 2"),
        ("sweep.sddp.max_iteration=[1]", "Did you mean max_iterations?"),
        ("sweep.portfolio.storage.cel.max_kwh=[1]", "Did you mean cell?"),
        ("sweep.seed=[]", "empty"),
        ("sweep.sweep=[1]", "cannot vary itself"),
    ],
)
def test_a_bad_value_is_reported_once_under_its_key(problem, override, words):
    refusal = problem(override)
    assert refusal.startswith(f"--set: {override.partition('=')[0]}: ") and words in refusal


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ((GIVEN, f"{MODEL}.probabilities=[0.5, 0.6]"), "probabilities: the probabilities sum to 1.1"),
        ((GIVEN, f"{MODEL}.probabilities=[1]"), "probabilities: 1 value for 2 outcomes"),
        ((GIVEN, f"{MODEL}.coefficients=[0,8]"), "not [0,8]"),
        ((GIVEN, SOLAR), "kind: a given model needs exactly one wind asset"),
        ((GIVEN, "portfolio.wind=null"), "kind: a given model needs exactly one wind asset"),
        ((GIVEN, "portfolio.demand={history: d.csv}"), "kind: a given model needs exactly one wind asset"),
        ((GIVEN, f"{MODEL}.kind=gvien", f"{HISTORY}=null"), "Did you mean given?"),
        ((SOLAR, f"{MODEL}.time_of_day=false"), "time_of_day: without it the solar"),
        ((SOLAR, f"{MODEL}.outcomes=2"), "Use at least 3"),
        ((CHAIN, f"{PRICE}.transition=[[1, 0], [0.5, 0.4]]"), "item 2: the probabilities sum to 0.9"),
        ((CHAIN, f"{PRICE}.transition=[[1, 0], [1]]"), "item 2: 1 value for 2 states"),
        ((CHAIN, f"{PRICE}.transition=[[1, 0]]"), "1 row for 2 states"),
        ((CHAIN, f"{PRICE}.initial_state=2"), "Choose from 0 to 1"),
        ((CHAIN, f"{PRICE}.kind=null"), "price.kind: missing"),
        ((MARKOV, f"{PRICE}.states=1"), "more than 1"),
        ((MARKOV, f"{PRICE}.states=26"), "at most 25"),
        ((MARKOV, f"{PRICE}.initial_state=5"), "Choose from 0 to 4"),
        ((MARKOV, "horizon.start=2019-01-01", f"{GRID}.import_price={{file: p.csv, column: spot}}"), "twice"),
        ((f"{GRID}.import_price={{file: p.csv}}",), "horizon.start: missing"),
        ((LONDON, "horizon.start=2019-03-31 01:30"), "skips"),
        ((LONDON, "horizon.start=2019-10-27 01:30"), "repeats"),
        ((f"{HISTORY}.start=2019-02-01T00:00Z", f"{HISTORY}.end=2019-01-31"), "end: 2019-01-31 is before"),
        (("backtest={start: 2019-02-01, end: 2019-01-31}",), "backtest.end: 2019-01-31 is before"),
        (("sddp={stop: paper, risk: {cvar_weight: 0.5}}",), "sddp.stop: the paper's rule"),
        (("validation.paths=1e6", f"starts={[n / 100 for n in range(50)]}"), "paths x periods x starts"),
        ((f"sweep={ {f'key{n}': [1] for n in range(101)} }",), "Use at most 100"),
        ((f"sweep.seed={[*range(101)]}", f"sweep.name={[*range(101)]}"), "over the limit of 10,000 cases"),
    ],
)
def test_keys_that_contradict_each_other(problem, overrides, expected):
    assert expected in problem(*overrides)


def test_every_problem_is_reported_at_once_in_line_order(problems):
    text = """\
horizon: {periods: 3, timezone: Nowhere}
portfolio:
  grid: {import_limit_kw: 0,15, import_price: 0.2, export_price: 0.3}
  demand: {load_kw: [1, 2], shedding_cost: lots}
  storage:
    typo: {max_kwh: 9, initial_kwh: 1, powr_kw: 1}
    slow: {max_kwh: 90, initial_kwh: 0, final_kwh: 80, power_kw: 1, colour: red}
    bare: 5
seed: 1
seed: 2
trees:
  a: [1, x, 2]
  b: [1, 2]
"""
    assert [tuple(problem.split(": ")[:2]) for problem in problems("sddp.lanes=0", text=text)] == [
        ("--set", "sddp.lanes"),
        ("farm.yaml:1", "horizon.timezone"),
        ("farm.yaml:3", "portfolio.grid.import_limit_kw"),
        ("farm.yaml:4", "portfolio.demand.shedding_cost"),
        ("farm.yaml:4", "portfolio.demand.load_kw"),
        ("farm.yaml:6", "portfolio.storage.typo.powr_kw"),
        ("farm.yaml:7", "portfolio.storage.slow.colour"),
        ("farm.yaml:7", "portfolio.storage.slow.final_kwh"),
        ("farm.yaml:8", "portfolio.storage.bare"),
        ("farm.yaml:10", "seed"),
        ("farm.yaml:12", "trees.a"),
        ("farm.yaml:13", "trees.b"),
    ]


def test_a_misspelt_key_is_one_problem(problem, study):
    assert problem(text=study.replace("power_kw", "power")) == (
        "farm.yaml:10: portfolio.storage.cell.power: unknown key. Did you mean power_kw?"
    )


def test_a_misplaced_key_is_told_its_place(problem, study):
    assert problem(text=study + "risk: {}").endswith("Move it under sddp")


def test_a_file_that_is_no_mapping_is_explained(problem):
    assert "not a config" in problem(text="time,power\n2019-01-01,3\n")


def test_too_many_assets_are_refused(problem):
    generators = ", ".join(f"g{n}: {{max_kw: 1, cost: 1}}" for n in range(limits.ASSETS))
    assert "assets are over the limit" in problem(f"portfolio.generators={{{generators}}}")


def test_a_flood_of_problems_is_cut_short(problems):
    found = problems(f"portfolio.demand.load_kw={['x'] * 1000}")
    assert len(found) < 300 and any("Fix these first" in problem for problem in found)


def test_any_mix_of_wrong_values_loads_or_is_explained(load):
    generator = random.Random(1)
    keys = [".".join(path).replace(ANY_NAME, "hill") for path in Schema(Config).paths()]
    values = ["null", "0", "-1", "2", "1e300", "x", "''", "true", "[]", "[1]", "[[1], null]", "{}", "{a: 1}"]
    values += ["given", "markov", "2019-01-01", "{'': 1}", "{kind: []}", "{file: a}", "{a: null}"]
    for _ in range(300):
        overrides = [f"{generator.choice(keys)}={generator.choice(values)}" for _ in range(3)]
        try:
            config = load(*overrides)
        except InputError as refusal:
            assert refusal.problems and not any("<object" in text for text in refusal.problems), overrides
        else:
            assert Config.model_validate(config.model_dump(mode="json")) == config, overrides
