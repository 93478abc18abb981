"""The service's page for people. It has no script, and reloads itself."""

from datetime import datetime
from functools import cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from derscen.clock import DAY_S, HOUR_S
from derscen.control.methods import RULE
from derscen.schema.wording import counted
from derscen.service.health import health_of
from derscen.service.site import ServedSite

PAGE_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"
MOST_BATTERIES = 6
CHART_WIDTH, CHART_HEIGHT, CHART_TICKS = 360, 110, 4

# By mode: what the battery does, and why a planner would have it do that.
_MODES = {
    "self_consume": (
        "Storing surplus power and covering the load",
        "That is more than export earns and less than import costs, so the battery keeps both import and "
        "export at zero.",
    ),
    "cover_load": ("Covering the load", "That is less than import costs, so the stored energy is used now."),
    "store_surplus": ("Storing surplus power", "Exporting the surplus would earn less, so it is stored."),
    "charge": ("Charging", "Energy costs no more than that now, so the battery charges for later."),
    "discharge": ("Discharging", "Discharging earns or saves at least that much now."),
    "hold": ("Holding its charge", "Neither charging nor discharging would pay now."),
    "shave_peak": ("Capping the import", "Importing above the cap would cost more than that for each kWh."),
}
_SERIES_WORDS = {
    "history": "readings",
    "outdoor_c": "outdoor temperature",
    "load_kw": "load",
    "price": "market price",
}


class _Input(NamedTuple):
    name: str
    freshness: str
    is_stale: bool


class _Battery(NamedTuple):
    name: str
    doing: str
    order: str
    why: str


def page_of(site: ServedSite) -> str:
    config, health, saving = site.config, health_of(site), site.journal.saving()
    zone, answer = ZoneInfo(config.horizon.timezone), site.latest.answer if site.latest else None
    steps = [step for step in answer["plan"] if "import_price" in step] if answer else []

    def local(time: str | int, form: str = "%H:%M") -> str:
        moment = datetime.fromisoformat(time) if isinstance(time, str) else datetime.fromtimestamp(time, zone)
        return moment.astimezone(zone).strftime(form)

    def freshness(key: str, until: str | None, age_s: int) -> str:
        if until is None:
            return "no values yet" if config.series()[key].posted else "not read yet"
        if key in config.histories() and age_s < config.horizon.step_s:  # this period is not over yet
            return "up to date"
        if age_s < 0:
            return f"known until {local(until, '%a %H:%M' if -age_s < 6 * DAY_S else '%d %b %Y')}"
        return f"{_span(age_s)} old" if key in config.histories() else f"ran out {_span(age_s)} ago"

    return template_of("page.html").render(
        name=config.name,
        currency=config.currency,
        zone=config.horizon.timezone,
        answer=answer,
        is_expired=bool(answer and answer["valid_until"] <= health["time"]),
        batteries=[
            _battery(name, answer or {}, config.currency)
            for name in list((answer or {}).get("inverter", ()))[:MOST_BATTERIES]
        ],
        rows=[(step, sum(step["storage_kw"].values()), _stored_kwh(step)) for step in steps],
        chart=_chart(steps),
        health=health,
        inputs=[
            _Input(_in_words(key), freshness(key, each["until"], each["age_s"]), each["is_stale"])
            for key, each in health["data"].items()
        ],
        saving=saving,
        saved_hours=saving.periods * config.horizon.step_hours,
        has_peak_charge=config.portfolio.grid.peak_charge is not None,
        local=local,
        span=_span,
        figure=_figure,
    )


def _in_words(key: str) -> str:
    """Such as "Roof readings" for portfolio.solar.roof.history."""
    *sections, field = key.split(".")
    owner = ".".join(sections[2:]) or _SERIES_WORDS.get(sections[-1], sections[-1])
    what = _SERIES_WORDS.get(field, field.removesuffix("_kw").replace("_", " "))
    words = what if sections == ["portfolio", "grid"] else f"{owner} {what}"
    return words[0].upper() + words[1:]


def _figure(number: float) -> str:
    """Three significant figures, with no exponent."""
    if abs(number) >= 100:
        return f"{number:,.0f}"
    return np.format_float_positional(round(number, 4) + 0.0, precision=3, fractional=False, trim="-")


def _battery(name: str, answer: dict[str, Any], currency: str) -> _Battery:
    order, value = answer["inverter"][name], answer["stored_energy_value"].get(name)
    (doing, reason), least_kw, most_kw = _MODES[order["mode"]], order["min_kw"], order["max_kw"]
    if least_kw == most_kw:
        doing, words = f"{doing} at {_figure(abs(most_kw))} kW" if most_kw else doing, ""
    else:
        if least_kw < 0 < most_kw:
            means = f"charging at up to {_figure(most_kw)} kW or discharging at up to {_figure(-least_kw)} kW"
        else:
            low, high = map(_figure, sorted([abs(least_kw), abs(most_kw)]))
            verb = "charging" if most_kw > 0 else "discharging"
            means = f"{verb} at {f'{low} to' if least_kw and most_kw else 'up to'} {high} kW"
        target_kw = order["grid_target_kw"]
        flow = "export" if target_kw < 0 else "import"
        words = f"It aims for {_figure(abs(target_kw))} kW of {flow}, by {means}."
    if (level := answer.get("storage_kwh", {}).get(name)) is not None:
        words += f" It is expected to end this period with {_figure(level)} kWh."
    if any(
        warning.startswith(f"storage_kwh.{name} ") and "self-consumption" in warning
        for warning in answer["warnings"]
    ):
        return _Battery(
            name, doing, words, "Its state of charge is not known, so it is left to self-consumption."
        )
    if answer["controller"] == RULE or value is None:
        return _Battery(name, doing, words, "It follows a simple rule, and does not plan ahead.")
    bought, sold = answer["import_price"], answer["export_price"]
    prices = f"Import costs {_figure(bought)} {currency} a kWh, and export earns {_figure(sold)}."
    return _Battery(
        name,
        doing,
        words,
        f"{prices} The value of stored energy, which is what one more kWh in the battery would save later, "
        f"is about {_figure(value)}. {reason}",
    )


def _stored_kwh(step: dict[str, Any]) -> float:
    return float(sum(step.get("storage_kwh", {}).values()))


def _chart(steps: list[dict[str, Any]]) -> dict[str, Any] | None:
    """The import price as bars and the stored energy as a line, each on its own scale."""
    if len(steps) < 2:
        return None
    width, prices = CHART_WIDTH / len(steps), [step["import_price"] for step in steps]
    levels_kwh = [_stored_kwh(step) for step in steps]
    low, high = min(0, *prices), max(0, *prices)
    tops = [CHART_HEIGHT * (high - price) / (high - low or 1) for price in (*prices, 0)]
    heights = [CHART_HEIGHT * (1 - kwh / (max(levels_kwh) or 1)) for kwh in levels_kwh]
    return {
        "width": CHART_WIDTH,
        "height": CHART_HEIGHT,
        "bars": [
            (at * width, min(top, tops[-1]), width, abs(top - tops[-1])) for at, top in enumerate(tops[:-1])
        ],
        "line": " ".join(f"{(at + 1) * width:.1f},{y:.1f}" for at, y in enumerate(heights)),
        "ticks": [
            (at * width, steps[at]["time"]) for at in range(0, len(steps), -(-len(steps) // CHART_TICKS))
        ],
        "highest_price": max(prices),
        "highest_kwh": max(levels_kwh),
    }


def _span(seconds: float) -> str:
    seconds = abs(seconds)
    for unit, size_s in (("day", DAY_S), ("hour", HOUR_S), ("minute", 60)):
        if seconds >= 2 * size_s:
            return counted(int(seconds // size_s), unit)
    return counted(int(seconds), "second")


@cache
def template_of(name: str) -> Template:
    loader = PackageLoader("derscen.service", ".")
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined).get_template(name)
