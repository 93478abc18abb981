"""Run the Home Assistant recipe, unchanged, in real Home Assistant against the real service.

`make test-home-assistant` runs this in an environment of its own. Sensors, prices and history are synthetic.
Home Assistant's clock is moved in steps, so its own triggers fire without the wait, and the service follows
the times that it is sent. The night is one on which the clocks go back, so an hour of local time repeats.
"""

import asyncio
import json
import logging
import math
import os
import secrets
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from http.client import HTTPConnection
from pathlib import Path
from zoneinfo import ZoneInfo

import psutil
import time_machine
from homeassistant import bootstrap, config, config_entries, core, core_config, loader, setup
from homeassistant.components import persistent_notification

ROOT = Path(__file__).parents[2]
ZONE = ZoneInfo("Europe/London")
MIDNIGHT = datetime(2025, 10, 26, tzinfo=UTC)  # the clocks go back an hour after this
HOUR = timedelta(hours=1)
PATIENCE_S = 240  # the first plan may have to compile

LOAD, SOLAR, LEVEL = "sensor.house_load_power", "sensor.solar_power", "sensor.battery_level"
TODAY, TOMORROW = "event.electricity_current_day_rates", "event.electricity_next_day_rates"
DEMAND_KEY, SOLAR_KEY = "portfolio.demand.history", "portfolio.solar.roof.history"
PRICE_KEY = "portfolio.grid.import_price"
POWERS = "grid_target_kw", "min_kw", "max_kw"
SELF_CONSUME = {"mode": "self_consume", "grid_target_kw": 0, "min_kw": -3, "max_kw": 3}

CONFIGURATION = f"""
homeassistant:
  time_zone: {ZONE.key}
  country: GB
  packages: !include_dir_named packages
"""


def at(clock: str) -> datetime:
    return datetime.fromisoformat(f"{MIDNIGHT.date()}T{clock}Z")


def expect(what: str, found, wanted) -> None:
    if found != wanted:
        raise AssertionError(f"{what}: found {found!r}, wanted {wanted!r}")
    print(f"ok  {what}", flush=True)


async def pause() -> None:
    await asyncio.to_thread(time.sleep, 0.1)  # asyncio.sleep would wait for the stopped clock


async def until(what: str, is_so) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not is_so():
        if time.monotonic() > deadline:
            raise TimeoutError(f"Gave up waiting until {what}.")
        await pause()


class Loop(asyncio.SelectorEventLoop):
    """Its timers and the wall clock move together, and only when told, so a slow machine changes nothing."""

    skipped_s = 0.0

    def __init__(self, traveller) -> None:
        super().__init__()
        self._traveller = traveller

    def time(self) -> float:
        return self.skipped_s

    def skip(self, seconds: float) -> None:
        self.skipped_s += seconds
        self._traveller.shift(seconds)


class Service:
    def __init__(self, command: str, folder: Path) -> None:
        self.command, self.out, self.log = command, folder / "out", folder / "service.log"
        self.process = None
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]

    async def start(self, token: str) -> None:
        self.token = token
        arguments = ["serve", ROOT / "configs/new_home.yaml", "--port", str(self.port), "--out", self.out]
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                [self.command, *arguments],
                env=os.environ | {"DERSCEN_TOKEN": token},
                stdout=log,
                stderr=log,
                start_new_session=True,  # so that a kill takes its planning process too
            )
        await until("the service answers", self._is_up)

    def _is_up(self) -> bool:
        if self.process.poll() is not None:
            raise RuntimeError("The service ended as it started.")
        with suppress(ConnectionError):
            return bool(self.call("/health"))
        return False

    def kill(self) -> None:
        if self.process and self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()

    def call(self, route: str, body=None):
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request("POST" if body else "GET", route, body and json.dumps(body), headers)
            reply = connection.getresponse()
            content = json.load(reply)
        if reply.status != 200:
            raise RuntimeError(f"{route} gave status {reply.status}: {content}")
        return content

    def has_plan(self) -> bool:
        health = self.call("/health")
        return bool(health["plan"]) and not health["is_planning"] and not health["planning_failure"]

    def stored(self, key: str, since: datetime = MIDNIGHT - HOUR) -> dict[datetime, float]:
        query = "SELECT time_s, value FROM series WHERE key = ? AND time_s >= ? ORDER BY time_s"
        with closing(sqlite3.connect(self.out / "store.sqlite")) as store:
            rows = store.execute(query, (key, since.timestamp())).fetchall()
        return {datetime.fromtimestamp(time_s, UTC): round(value, 9) for time_s, value in rows}


class Home(logging.Handler):
    """Home Assistant with only what the recipe names, and a record of what it did."""

    def __init__(self, folder: Path, port: int, token: str) -> None:
        super().__init__(logging.WARNING)
        (folder / "packages").mkdir(parents=True)
        shutil.copy(ROOT / "docs/examples/home_assistant.yaml", folder / "packages/derscen.yaml")
        (folder / "configuration.yaml").write_text(CONFIGURATION)
        (folder / "secrets.yaml").write_text(
            f"derscen_url: http://127.0.0.1:{port}\nderscen_authorization: Bearer {token}\n"
        )
        self.folder, self.hass, self.complaints, self.calls, self.notes = folder, None, [], [], {}
        logging.getLogger("homeassistant").addHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        self.complaints.append(self.format(record))

    async def set_up(self) -> None:
        """The usual bootstrap would add the web server, discovery and analytics."""
        self.hass = hass = core.HomeAssistant(str(self.folder))
        hass.config.skip_pip = True
        loader.async_setup(hass)
        merged = await config.async_hass_config_yaml(hass)
        hass.config_entries = config_entries.ConfigEntries(hass, merged)
        await bootstrap.async_load_base_functionality(hass)
        await core_config.async_process_ha_core_config(hass, merged["homeassistant"])
        for domain in ["persistent_notification", *merged]:
            if not await setup.async_setup_component(hass, domain, merged):
                raise RuntimeError(f"Home Assistant could not set up {domain}.")
        hass.bus.async_listen("call_service", core.callback(lambda event: self.calls.append(event.data)))
        persistent_notification.async_register_callback(hass, self._note)

    @core.callback
    def _note(self, change, notes) -> None:
        self.notes = {} if change == persistent_notification.UpdateType.REMOVED else notes

    @property
    def notification(self) -> str:
        return "".join(note["message"] for note in self.notes.values())

    def set(self, entity: str, state, unit: str | None = None, /, **attributes) -> None:
        self.hass.states.async_set(entity, state, {"unit_of_measurement": unit, **attributes})

    def is_idle(self) -> bool:
        return not any(each.attributes["current"] for each in self.hass.states.async_all("automation"))

    async def settle(self) -> None:
        await pause()
        await until("the automations finish", self.is_idle)

    def jump_to(self, clock: str) -> None:
        """Each trigger that is due by then fires once."""
        self.hass.loop.skip(at(clock).timestamp() - time.time())

    async def go_to(self, clock: str) -> None:
        self.jump_to(clock)
        await self.settle()

    @property
    def order(self) -> dict:
        state = self.hass.states.get
        powers = {key: round(float(state(f"input_number.derscen_{key}").state), 9) for key in POWERS}
        return {"mode": state("input_select.derscen_mode").state, **powers}

    @property
    def valid_until(self) -> datetime:
        state = self.hass.states.get("input_datetime.derscen_valid_until")
        return datetime.fromtimestamp(state.attributes["timestamp"], UTC)

    @property
    def has_fallen_back(self) -> bool:
        return self.hass.states.is_state("input_boolean.derscen_fallback", "on")

    @property
    def states_sent(self) -> list[dict]:
        sent = [call["service_data"] for call in self.calls if call["domain"] == "rest_command"]
        return [each["body"] for each in sent if each["url"].endswith("/decide")]

    @property
    def orders_applied(self) -> int:
        return sum(call["service"] == "derscen_apply_order" for call in self.calls)


def slots(prices: dict[datetime, float], name: str, factor: float = 1) -> list[dict]:
    return [{"start": start.astimezone(ZONE), name: price * factor} for start, price in prices.items()]


def hourly(first: int, end: int, price: float) -> dict[datetime, float]:
    return {MIDNIGHT + hour * HOUR: price for hour in range(first, end)}


async def a_new_home(home: Home, service: Service) -> None:
    today, tomorrow = hourly(-1, 24, 0.25) | hourly(1, 2, 0.24), hourly(24, 48, 0.28)
    home.set(LOAD, 650, "W")
    home.set(SOLAR, 0.2, "kW")
    home.set(LEVEL, 55, "%")
    home.set(TODAY, "known", rates=slots(today, "value_inc_vat"))
    await home.hass.async_start()
    await home.settle()
    peers = {each.raddr for each in psutil.Process().net_connections()}  # a listener has an empty one
    expect("Home Assistant has no socket but to the service", peers - {("127.0.0.1", service.port)}, set())
    expect("today's prices are posted at the start", service.stored(PRICE_KEY), today)

    rates = [each | {"start": each["start"].isoformat()} for each in slots(tomorrow, "value_inc_vat")]
    home.set(TOMORROW, "known", rates=rates)
    await home.settle()
    expect("tomorrow's prices are posted as they come", service.stored(PRICE_KEY), today | tomorrow)

    await home.go_to("00:11:01")
    expect("watts arrive as kW", set(service.stored(DEMAND_KEY).values()), {0.65})
    expect("kW arrive as kW", set(service.stored(SOLAR_KEY).values()), {0.2})
    expect("the level is a percentage", home.states_sent[-1]["storage_kwh"], {"battery": "55%"})
    expect("no history gives self-consumption", (home.order, home.valid_until), (SELF_CONSUME, at("00:30")))
    warnings = service.call("/plan")["warnings"]
    expect("warnings are shown", home.notification.split("\n\n"), warnings)


async def a_cheap_night(home: Home, service: Service) -> None:
    # Cheap, but dearer each half hour, so a nearly empty battery should charge at once.
    cheap = {at("00:30") + step * HOUR / 2: round(0.01 * (step + 1), 2) for step in range(6)}
    today = {MIDNIGHT + step * HOUR / 2: 0.3 for step in range(-2, 48)} | cheap
    tomorrow = hourly(24, 48, 0.31)
    unpublished = [{"start": MIDNIGHT + 48 * HOUR, "value": None}]
    home.set(TOMORROW, "unavailable")
    home.set(
        TODAY,
        30,
        price_in_cents=True,
        raw_today=slots(today, "value", 100),
        raw_tomorrow=slots(tomorrow, "value", 100) + unpublished,
    )
    await home.settle()
    expect("Nord Pool's cents arrive as whole currency", service.stored(PRICE_KEY), today | tomorrow)

    past = [MIDNIGHT - step * HOUR / 2 for step in range(1, 7 * 48)]
    noise = {start: 0.1 * math.sin(1.7 * step**2) for step, start in enumerate(past)}
    demand = {start.isoformat(): 0.7 + 0.6 * (start.hour > 16) + noise[start] for start in past}
    solar = {start.isoformat(): (0.4 + noise[start]) * (9 <= start.hour < 15) for start in past}
    service.call(f"/series/{DEMAND_KEY}", demand)
    service.call(f"/series/{SOLAR_KEY}", solar)
    await until("there is a plan", service.has_plan)

    home.set(LEVEL, 10, "%")
    await home.go_to("00:29:01")
    expect("it does not ask again in mid-period", len(home.states_sent), 1)
    await home.go_to("00:30:01")
    expect_planned_charge("a cheap price gives the plan's charge", home, service, "01:00")
    expect("the old warnings go", home.notification, "\n\n".join(service.call("/plan")["warnings"]))


def expect_planned_charge(what: str, home: Home, service: Service, end: str) -> None:
    order = service.call("/plan")["inverter"]["battery"]
    order |= {key: round(order[key], 9) for key in POWERS}
    found = home.order["mode"], home.order, home.valid_until, home.has_fallen_back
    expect(what, found, ("charge", order, at(end), False))


async def lost_sensors(home: Home, service: Service) -> None:
    home.set(LOAD, "unavailable", "W")
    home.set(SOLAR, 120, "W")
    home.set(LEVEL, "unavailable", "%")
    await home.go_to("01:00:01")
    expect("an unavailable load is not posted", service.stored(DEMAND_KEY, at("01:00")), {})
    expect("the other sensor still is", set(service.stored(SOLAR_KEY, at("01:00")).values()), {0.12})
    expect("no level gives self-consumption", (home.order, home.valid_until), (SELF_CONSUME, at("01:30")))
    expect("and says why", "battery has no reading" in home.notification, True)
    home.set(LOAD, 650, "W")
    home.set(LEVEL, 10, "%")
    await home.go_to("01:30:01")
    expect_planned_charge("orders go on when the sensors return", home, service, "02:00")
    expect("Home Assistant has logged no trouble", home.complaints, [])


def expect_fallback(what: str, home: Home, cause: str) -> None:
    expect(what, (home.order, home.has_fallen_back, cause in home.notification), (SELF_CONSUME, True, True))


async def a_lost_service(home: Home, service: Service) -> None:
    token = service.token
    service.kill()
    late = hourly(48, 50, 0.29)
    home.set(TOMORROW, 290, unit="MWh", raw_tomorrow=slots(late, "value", 1000))
    await home.go_to("01:59:01")
    expect("an order stands until it ends", home.order["mode"], "charge")
    await home.go_to("02:00:01")
    expect_fallback("a killed service gives the fallback", home, "did not answer")
    applied = home.orders_applied
    await home.go_to("02:01:01")
    expect("the fallback is applied once", home.orders_applied, applied)

    await service.start(token)
    await until("there is a plan", service.has_plan)
    await home.go_to("02:02:01")
    expect_planned_charge("orders resume after a restart", home, service, "02:30")
    await home.go_to("02:10:46")
    expect("prices that it missed are sent again", service.stored(PRICE_KEY, min(late)), late)

    await home.go_to("02:29:46")
    service.process.send_signal(signal.SIGSTOP)
    home.jump_to("02:30:01")
    await until("a call is waiting", lambda: not home.is_idle())
    await home.go_to("02:30:23")
    expect_fallback("a hung service gives the fallback", home, "did not answer")
    service.process.send_signal(signal.SIGCONT)
    await home.go_to("02:31:01")
    expect_planned_charge("orders resume when it wakes", home, service, "03:00")

    service.kill()
    await service.start("another-" + token)
    await home.go_to("03:00:01")
    expect_fallback("a refused token gives the fallback", home, "status 401")
    service.kill()
    await service.start(token)
    await until("there is a plan", service.has_plan)
    await home.go_to("03:01:01")
    expect_planned_charge("orders resume with the right token", home, service, "03:30")


async def a_slow_shutdown(home: Home, _: Service) -> None:
    async def pass_the_period_end(_) -> None:
        await home.go_to("03:30:01")

    await home.go_to("03:29:50")
    home.hass.bus.async_listen_once("homeassistant_stop", pass_the_period_end)
    asked = len(home.states_sent)
    await home.hass.async_stop()
    expect("it asks for no order while it stops", len(home.states_sent), asked)
    expect("stopping Home Assistant ends a charge", home.order, SELF_CONSUME)


async def run(command: str, folder: Path) -> None:
    token, service = secrets.token_hex(16), Service(command, folder)
    home = Home(folder / "home", service.port, token)
    try:
        await service.start(token)
        await home.set_up()
        for scene in (a_new_home, a_cheap_night, lost_sensors, a_lost_service, a_slow_shutdown):
            await scene(home, service)
    except Exception:
        print("Home Assistant's log:", *home.complaints, sep="\n", file=sys.stderr)
        print("The service's log:", service.log.read_text(), sep="\n", file=sys.stderr)
        raise
    finally:
        service.kill()
        if home.hass and home.hass.state is not core.CoreState.stopped:
            await home.hass.async_stop(force=True)


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as temporary,
        time_machine.travel(at("00:10:01"), tick=False) as traveller,
        asyncio.Runner(loop_factory=lambda: Loop(traveller)) as runner,
    ):
        runner.run(run(sys.argv[1], Path(temporary)))
