"""The report's table of assets, made from a stored config."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from derscen.report.amounts import size
from derscen.report.backtest import PASSIVE, StoredBacktest
from derscen.report.quantities import SITE_SECTIONS, SIZE_WORDINGS, kind_name, unit_of
from derscen.report.table import Row, Table
from derscen.schema.wording import listed

MOST_LISTED = 12  # a larger fleet is listed by kind

_NOTED = {"litres": "{:g} litres", "min_charge_kw": "at least {:g} kW", "reserve_kwh": "{:g} kWh in reserve"}
_FORBIDDEN = {"charge_from_grid": "no charging from the grid", "export_to_grid": "no export"}

Keys = Mapping[str, Any]


def assets_table(config: Keys, backtest: StoredBacktest | None) -> Table:
    portfolio = config["portfolio"]
    kinds = {kind: named for kind, named in portfolio.items() if named and kind not in SITE_SECTIONS}
    if sum(map(len, kinds.values())) <= MOST_LISTED:
        rows: list[Row] = [
            [name, kind_name(kind), _described([keys])]
            for kind, named in kinds.items()
            for name, keys in named.items()
        ]
    else:
        rows = [_kind_row(kind, named) for kind, named in kinds.items()]
    if portfolio["demand"]:
        rows.append(["demand", "fixed load", _demand(portfolio["demand"], backtest)])
    for name, limit in portfolio.get("shared_limits", {}).items():
        rows.append([name, "shared limit", f"{_described([limit])} for {listed(limit['assets'])}"])
    grid = "; ".join(
        [_described([portfolio["grid"]]), *_charges(portfolio["grid"], config.get("currency", ""))]
    )
    return Table("Assets", ["asset", "kind", "size"], [*rows, ["grid", "connection", grid]])


def _charges(grid: Keys, currency: str) -> Iterator[str]:
    if grid.get("daily_charge"):
        yield f"{grid['daily_charge']:,g} {currency} a day"
    peaks = grid.get("peak_charge") or []
    for charge in [peaks] if isinstance(peaks, Mapping) else peaks:
        above = f" above {size(charge['free_kw'], 'kW')}" if charge.get("free_kw") else ""
        hours = ", in some hours" if charge.get("during") else ""
        yield f"{charge['price_per_kw']:,g} {currency} for each kW of a month's peak{above}{hours}"


def _kind_row(kind: str, named: Mapping[str, Keys]) -> Row:
    sizes = _described(list(named.values()))
    if len(named) == 1:
        return [*named, kind_name(kind), sizes]
    return [kind_name(kind, len(named)), kind_name(kind), f"{sizes}, in all"]


def _demand(keys: Keys, backtest: StoredBacktest | None) -> str:
    if backtest is None:
        return size(keys["load_kw"], "kW") if _is_number(keys["load_kw"]) else "varies"
    load_kw = backtest.totals[PASSIVE, "demand_kw"]
    if load_kw.min() == load_kw.max():
        return size(load_kw.max(), "kW")
    mean_kw, most_kw = (float(f"{value:.3g}") for value in (load_kw.mean(), load_kw.max()))
    return f"{size(mean_kw, 'kW')} on average, {size(most_kw, 'kW')} at most"


def _described(assets: Sequence[Keys]) -> str:
    """Describe the total size of some assets of one kind."""
    phrases = list(_sizes(assets))
    if len(assets) == 1 and assets[0].get("shift_limit"):
        phrases.append(f"of which {assets[0]['shift_limit']:.0%} can move")
    if len(assets) == 1:
        phrases += [
            words.format(assets[0][key])
            for key, words in _NOTED.items()
            if _is_number(assets[0].get(key)) and assets[0][key]
        ]
        phrases += [words for key, words in _FORBIDDEN.items() if assets[0].get(key) is False]
    has_size = any(unit_of(key) in ("kW", "kWh") for key in assets[0])
    return ", ".join(phrases) or ("none" if has_size else "not given in kW or kWh")


def _sizes(assets: Sequence[Keys]) -> Iterator[str]:
    """A kind with none of the usual size keys is described by all its powers and energies."""
    wordings = {key: wording for key, wording in SIZE_WORDINGS.items() if key in assets[0]} or {
        key: key.rpartition("_")[0].replace("_", " ") + " {}"
        for key in assets[0]
        if unit_of(key) in ("kW", "kWh") and key != "draw_kw"
    }
    for key, wording in wordings.items():
        values = [keys[key] for keys in assets if keys.get(key) is not None]
        if not all(map(_is_number, values)):
            yield wording.replace("{}", "a varying power")
        elif sum(values):
            yield wording.replace("{}", size(sum(values), unit_of(key)))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)
