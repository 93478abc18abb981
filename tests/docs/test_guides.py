"""Every tutorial and how-to page, run as a reader would."""

import json
import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from manual import DOCS, assert_shown, blocks, run, script_of
from studies import ROOT, table

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.name != "posix", reason="the manual is written for a POSIX shell"),
]
FOLLOWED = set()


def follows(page):
    FOLLOWED.add(page)
    return pytest.mark.parametrize("page", [page])


@pytest.fixture
def printed(page, tmp_path):
    """What the page's commands print, which must include all that the page shows."""
    output = run(script_of(page), tmp_path)
    for block in blocks(page):
        if block.language == "text":
            assert_shown(block.code, output)
    return output


def excused(page):
    return [block.code for block in blocks(page) if block.is_excused]


def answer_in(folder):
    return json.loads((folder / "answer.json").read_text())


@follows("tutorials/first-site.md")
def test_the_hourly_job_decides_from_a_stale_history(printed, tmp_path):
    assert "is stale" in printed and answer_in(tmp_path)["controller"] == "sddp"
    assert (tmp_path / "results/site/report.html").exists()


@follows("tutorials/python.md")
def test_the_trading_battery_sells_at_a_high_price(printed):
    assert "Power in kW: -100" in printed


@follows("how-to/size-a-battery.md")
def test_a_larger_battery_saves_more(page, printed, tmp_path):
    assert table(tmp_path / "results/sizing", "compare/summary")["yearly_saving"].is_monotonic_increasing
    assert len(table(tmp_path / "results/sweep", "sweep/results").query("method == 'sddp'")) == 4
    run(excused(page)[0].strip() + " --set backtest.end=2019-01-25", tmp_path)
    assert set(table(tmp_path / "results/by_rule", "compare/summary")["controller"]) == {"rule"}


@follows("how-to/compare-tariffs.md")
def test_each_tariff_has_a_bill_of_its_own(printed, tmp_path):
    assert table(tmp_path / "results/tariffs", "compare/summary")["cost"].nunique() == 3


@follows("how-to/use-a-smart-meter.md")
def test_the_passive_cost_is_the_meters_bill(page, tmp_path):
    times = pd.date_range("2024-05-01", "2024-07-02", freq="30min", tz="Europe/London", name="time")
    readings = {"import (kW)": 1.0 * (times.hour >= 18), "export (kW)": 1.0 * np.isin(times.hour, [11, 12])}
    pd.DataFrame(readings, times).to_csv(tmp_path / "meter.csv")
    run(script_of(page), tmp_path)
    costs = table(tmp_path / "results/site", "backtest/summary").set_index("method")["cost"]
    assert costs["passive"] == pytest.approx(30 * (6 * 0.30 - 2 * 0.05))


@follows("how-to/add-an-asset.md")
def test_the_car_is_charged_for_every_trip(printed, tmp_path):
    assert not table(tmp_path / "results/site", "backtest/summary")["missed_kwh"].any()


@pytest.mark.skipif(not shutil.which("curl"), reason="the page calls the service with curl")
@follows("how-to/run-the-service.md")
def test_the_service_plans_on_the_posted_prices(printed, tmp_path):
    assert "self_consume" in printed and answer_in(tmp_path)["inverter"]["battery"]["mode"] == "charge"


@pytest.mark.skipif(not shutil.which("curl"), reason="the test calls the service with curl")
@follows("how-to/connect-home-assistant.md")
def test_the_installed_unit_takes_the_packages_calls(page, tmp_path):
    """A folder stands for the system's. `make test-home-assistant` runs the package in Home Assistant."""
    *_, install = excused("how-to/run-the-service.md")
    steps = [line for line in install.splitlines() if not re.search("useradd|pip install", line)]
    start = re.findall(r"ExecStart=\S*/(.*)", (DOCS / "examples/derscen.service").read_text())[0]
    package = (DOCS / "examples/home_assistant.yaml").read_text()
    keys = sorted(set(re.findall(r"portfolio\.[\w.]+", package)))
    call = 'curl --silent --fail -H "Authorization: Bearer $DERSCEN_TOKEN" http://127.0.0.1:8040'
    script = [
        f"mkdir -p /etc/systemd/system; cd '{ROOT}'",
        *steps,
        "set -a; . /etc/derscen/environment",
        f"{start} &",
        f"until {call}/health; do sleep 1; done",
        *(f"""{call}/series/{key} --json '{{"now": 0.3}}'""" for key in keys),
        f"""{call}/decide --json '{{"time": "now", "storage_kwh": {{"battery": "50%"}}}}'""",
    ]
    output = run(re.sub(r" /(etc|var)/", rf" {tmp_path}/\1/", "\n".join(script)), tmp_path)
    assert len(keys) == 3 and "self_consume" in output
    settings = re.findall(r"^\| `(\w+_(?:sensor|entities|kw))`", (DOCS / page).read_text(), re.MULTILINE)
    assert settings and all(f"{setting}:" in package for setting in settings)


@follows("how-to/run-a-fleet.md")
def test_the_fleet_meets_its_request(printed, tmp_path):
    answer = answer_in(tmp_path)
    assert answer["net_import_kw"] == pytest.approx(-4) and list(answer["sites"]) == ["north", "east", "west"]


@follows("how-to/use-a-cluster.md")
def test_a_cluster_runs_the_sweep(printed, tmp_path):
    assert len(table(tmp_path / "results/home", "sweep/results").query("method == 'sddp'")) == 2


@follows("how-to/reproduce-the-paper.md")
def test_the_study_and_its_extensions_run(page, printed, tmp_path):
    study = tmp_path / "study"
    assert (study / "results/case_study/figures/figure2.png").exists()
    brief = "--set sddp.max_iterations=2 --set sddp.simulation_paths=4 --set validation.paths=4"
    run("".join(f"{command} {brief}\n" for command in excused(page)[1].splitlines()), study)
    grid = yaml.safe_load((study / "configs/flexibility_sweep.yaml").read_text())["sweep"]
    cases = table(study / "results/flexibility_sweep", "sweep/results")["case"]
    assert cases.nunique() == np.prod([len(values) for values in grid.values()])
    assert (study / "results/portfolio/figures/fan.png").exists()


@follows("how-to/add-a-controller.md")
def test_own_controllers_join_the_backtest(printed):
    assert "top up" in printed and "last hour" in printed


@follows("how-to/add-a-forecaster.md")
def test_a_forecast_file_is_planned_on(printed, tmp_path):
    assert "the forecast of price" in table(tmp_path / "results/trader", "backtest/windows")["model"][0]


@follows("how-to/add-a-kind-of-asset.md")
def test_the_water_tower_installs_for_the_command_line(page, printed, tmp_path):
    install = excused(page)[0].strip()
    run(f"{install} --target added\nPYTHONPATH=added derscen backtest works.yaml", tmp_path)
    costs = table(tmp_path / "results/works", "backtest/summary").set_index("method")["cost"]
    assert costs["passive"] == pytest.approx(48 * 5 * 0.2)


@follows("how-to/solve-your-own-model.md")
def test_the_reservoir_has_its_published_optimum(printed):
    assert printed.startswith("8333.33\n")


def test_no_guide_is_left_out():
    pages = [*DOCS.glob("tutorials/*.md"), *DOCS.glob("how-to/*.md")]
    assert {page.relative_to(DOCS).as_posix() for page in pages} == FOLLOWED
