import re
import shutil
from pathlib import Path

import pytest
from fleets import BATTERY, LOAD, SITES, fleet, one_home
from sites import known_site
from studies import table, write_config

import derscen
from derscen.commands.runner import FolderScratch
from derscen.config import config_from
from derscen.errors import InputError
from derscen.fleet import batch
from derscen.series import files

TABLES = "summary", "sites", "bill", "schedule", "flexibility"


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    return derscen.Study(fleet(folder), out=folder / "out", workers=1).backtest()


def assert_same_as(sound, folder):
    for name in TABLES:
        assert table(folder, f"backtest/{name}").equals(sound[f"backtest/{name}"]), name


def test_each_site_costs_what_it_does_alone_and_the_totals_are_their_sums(sound, tmp_path):
    sites = sound["backtest/sites"].set_index(["site", "method"])["cost"]
    for name, changes in SITES.items():
        alone = derscen.Study(config_from(one_home(tmp_path), changes), out=tmp_path / name).backtest()
        costs = alone.summary.set_index("method")["cost"]
        assert sites[name].to_dict() == pytest.approx(costs.to_dict(), rel=1e-12)
    totals = sound.summary.set_index("method")["cost"].to_dict()
    assert totals == pytest.approx(sites.groupby("method").sum().to_dict())
    assert totals == pytest.approx(sound["backtest/bill"].groupby("method")["cost"].sum().to_dict())


def test_sites_with_bad_data_fail_alone_and_are_named(sound, cli, tmp_path, monkeypatch):
    locked = shutil.copy(
        one_home(tmp_path)["portfolio"]["demand"]["history"]["file"], tmp_path / "locked.csv"
    )
    bad = {
        "no column": {f"{LOAD}.column": "z (kW)"},
        "no file": {f"{LOAD}.file": "missing.csv"},
        "dead meter": {f"{LOAD}.column": "dead (kW)"},
        "bad size": {f"{BATTERY}.max_kwh": "large"},
        "locked": {f"{LOAD}.file": locked.name},
    }
    config, open_file = write_config(tmp_path, fleet(tmp_path, bad)), Path.open

    def refusing(path, *arguments, **options):
        if path == locked:
            raise PermissionError(13, "Permission denied")
        return open_file(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", refusing)
    printed = cli("backtest", config, "--out", tmp_path / "out")
    assert all(f"{name} is left out of every total" in printed.err for name in bad)
    assert "leaves out 5 sites that failed" in printed.out
    assert_same_as(sound, tmp_path / "out")
    causes = table(tmp_path / "out", "backtest/failed_sites").set_index("site")["error"]
    assert "z (kW)" in causes["no column"] and "missing.csv" in causes["no file"]


def test_a_fleet_whose_every_site_fails_is_an_error(tmp_path):
    raw = one_home(tmp_path) | {"sites": {"only": {f"{LOAD}.column": "z (kW)"}}}
    with pytest.raises(InputError, match=r"only failed.*z \(kW\)"):
        derscen.Study(raw, out=tmp_path / "out").backtest()


def test_a_file_that_sites_share_is_read_once(tmp_path, monkeypatch):
    raw, reads, read = fleet(tmp_path), [], files.read_delimited
    monkeypatch.setattr(files, "_recent_table", files._parsed_table)  # as if other files had pushed it out
    monkeypatch.setattr(files, "read_delimited", lambda *arguments: reads.append(1) or read(*arguments))
    raw["backtest"]["methods"] = ["passive"]
    derscen.Study(raw, out=tmp_path / "out", workers=1).backtest()
    assert len(reads) == 1


def test_a_run_that_is_stopped_replays_only_the_sites_that_are_left(sound, cli, tmp_path, monkeypatch):
    command = "backtest", write_config(tmp_path, fleet(tmp_path)), "--out", tmp_path / "out"
    replayed, replay = [], batch.outcome_of

    def counted(*arguments, **options):
        replayed.append(1)
        if len(replayed) == 3:
            raise KeyboardInterrupt
        return replay(*arguments, **options)

    monkeypatch.setattr(batch, "outcome_of", counted)
    monkeypatch.setattr("derscen.commands.terminal.LOG_EVERY_SECONDS", 0)
    assert re.search(r"1 of 3 sites, about \d+ s left", cli(*command, code=130).err)
    assert "carrying on" in cli(*command).err and len(replayed) == 4
    assert_same_as(sound, tmp_path / "out")


@pytest.mark.slow
def test_worker_processes_give_the_same_numbers(sound, cli, tmp_path):
    cli("backtest", write_config(tmp_path, fleet(tmp_path)), "--out", tmp_path / "out", "--workers", "2")
    assert_same_as(sound, tmp_path / "out")


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_numbers(dask, cli, tmp_path, monkeypatch):
    more = {f"size {kwh}": {f"{BATTERY}.max_kwh": kwh} for kwh in range(6, 13)}
    config, save = write_config(tmp_path, fleet(tmp_path, more)), FolderScratch.save
    alone = derscen.Study.load(config, out=tmp_path / "alone", workers=1).backtest()
    dask.start_worker()

    def save_and_kill(*arguments):
        save(*arguments)
        dask.worker.kill()

    monkeypatch.setattr(FolderScratch, "save", save_and_kill)
    cli("backtest", config, "--out", tmp_path / "out", "--scheduler", dask.address)
    assert dask.worker.poll() is not None
    assert_same_as(alone, tmp_path / "out")


def test_a_battery_that_sits_half_full_offers_its_rating_at_the_price_of_its_losses(tmp_path):
    battery = {"max_kwh": 40, "initial_kwh": 20, "power_kw": 2, "round_trip_efficiency": 0.81}
    raw = {
        "horizon": {"periods": 24},
        "operation": {"fit_days": 2, "controller": "rule"},
        "portfolio": {
            "grid": {"import_limit_kw": 50, "import_price": 0.2},
            "demand": {"load_kw": 10},
            "storage": {"b": battery},
        },
        "backtest": {"start": "2019-10-21", "end": "2019-10-21", "methods": ["rule"]},
        "sites": {"a": {}, "b": {}},
    }
    offers = derscen.Study(raw, out=tmp_path).backtest()["backtest/flexibility"]
    first = offers[(offers["hour"] == 0) & (offers["price"] == offers["price"].max())].set_index("direction")
    # The rule already discharges at 2 kW. Resting only puts that off, and charging loses 19% of 0.20.
    assert first["power_kw"].to_dict() == pytest.approx({"down": 0, "up": 2 * 4})
    assert first["cost_per_hour"]["up"] == pytest.approx(2 * 2 * 0.19 * 0.2, rel=0.02)


def test_sites_with_controllers_of_their_own_are_totalled_as_configured(sound, cli, tmp_path):
    raw = fleet(tmp_path)
    raw["sites"]["peaky"]["operation.controller"] = "rule"
    raw["sites"]["small"]["operation.controller"] = "hedged"
    printed = cli("backtest", write_config(tmp_path, raw), "--out", tmp_path / "out")
    costs = sound["backtest/sites"].set_index(["site", "method"])["cost"]
    total = costs["peaky", "rule"] + costs["small", "sddp"] + costs["flat rate", "sddp"]
    assert f"the bill of 3 sites was {total:.2f}" in printed.out
    assert "small: Its controller, hedged, is not among backtest.methods" in printed.err


def test_the_first_screen_names_a_site_whose_demand_goes_unserved(cli, tmp_path):
    raw = known_site(sites={"sound": {}, "in watts": {"portfolio.demand.load_kw": 10_000}})
    raw["backtest"]["methods"] = ["rule"]
    printed = cli("backtest", write_config(tmp_path, raw), "--out", tmp_path / "out").out
    assert "477.6 MWh of demand went unserved at in watts," in printed
