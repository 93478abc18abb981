import inspect
import json
import re
from importlib import import_module

import numpy as np
import pyomo.environ as pyo
import pytest
import reference
from studies import ROOT, table

import derscen
from derscen.service import health

DOCS = ROOT / "docs"
READMES = [ROOT / "README.md", *sorted(ROOT.glob("[!.]*/README.md"))]


@pytest.mark.parametrize("page", READMES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    """Building the manual checks its own links."""
    for file in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / file).exists(), file


def test_the_generated_reference_is_up_to_date():
    for page in DOCS.rglob("*.md"):
        text = page.read_text(encoding="utf-8")
        assert reference.refreshed(text) == text, f"{page.name} is out of date. Run `make reference`."


def test_the_worked_example_of_sddp_buys_three_kwh():
    def hour(price, demands_kwh):
        m = pyo.ConcreteModel()
        m.before, m.after, m.demand = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 4)), pyo.Var()
        m.bought = pyo.Var(within=pyo.NonNegativeReals)
        m.balance = pyo.Constraint(expr=m.after == m.before + m.bought - m.demand)
        m.cost = pyo.Objective(expr=price * m.bought)
        return derscen.StageModel(
            model=m, states=[(m.before, m.after)], noise=[m.demand], outcomes=demands_kwh
        )

    policy = derscen.train([hour(0.10, [0]), hour(0.40, [1, 3])], initial_state=[0])
    assert policy.lower_bound == pytest.approx(0.30)
    assert policy.decide(stage=0, state=[0], noise=[0]).variables["bought"] == pytest.approx(3)


def test_every_key_of_an_answer_is_documented():
    site = derscen.Study.load(ROOT / "configs/home.yaml")
    answer = site.decide(json.loads((ROOT / "configs/home_state.json").read_text()))
    assert answer.keys() <= set(re.findall(r"`(\w+)`", (DOCS / "reference/decide.md").read_text()))


def test_every_key_of_the_services_health_is_documented():
    keys = re.findall(r'"(\w+)": ', inspect.getsource(health))
    assert keys and set(keys) <= set(re.findall(r"`(\w+)`", (DOCS / "reference/service.md").read_text()))


def test_every_stored_column_is_documented(finished_study):
    documented = (DOCS / "reference/results-files.md").read_text()
    for path in finished_study.rglob("*.parquet"):
        name = path.relative_to(finished_study).with_suffix("").as_posix()
        assert f"`{name}.parquet`" in documented
        columns = [column for column in table(finished_study, name) if "." not in column]
        assert not np.setdiff1d(columns, re.findall(r"\w+", documented)).size


def test_every_number_set_by_hand_is_listed_with_its_value():
    listed, module = {}, None
    for row in re.findall(
        r"^\| ?(?:`([\w.]+)` )?\| (`.*?) \| (.*?) \|", (DOCS / "reference/defaults.md").read_text(), re.M
    ):
        module = import_module(f"derscen.{row[0]}") if row[0] else module
        names = re.findall(r"\w+", row[1])
        listed.setdefault(module, set()).update(names)
        values = np.hstack([getattr(module, name) for name in names])
        if not re.search("[a-z/]", row[2]):
            assert [float(each.replace(",", "")) for each in row[2].split(", ")] == pytest.approx(values), (
                names
            )
    rounding_and_memory = {"SD_PER_MAD", "SAMPLED_PERIODS", "UNKNOWN", "RIDGE", "GIFT", "NUDGE", "SAME_LEVEL"}
    rounding_and_memory |= {"VIOLATION_TOLERANCE", "COMPILED_AHEAD_PERIODS", "NEVER_S", "BATTERY_TERMS"}
    for module, names in listed.items():
        constants = re.findall(r"^([A-Z_, ]+) = [-(\d]", inspect.getsource(module), re.M)
        assert set(re.findall(r"\w+", " ".join(constants))) - rounding_and_memory <= names
