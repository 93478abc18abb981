"""The report's table of assets, made from a stored config."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from derscen.report.amounts import size
from derscen.report.backtest import PASSIVE, StoredBacktest
from derscen.report.quantities import SITE_SECTIONS, SIZE_WORDINGS, kind_name, unit_of
from derscen.report.table import Row, Table

MOST_LISTED = 12  # a larger fleet is listed by kind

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
    grid = _described([portfolio["grid"]])
    if peak_charge := portfolio["grid"].get("peak_charge"):
        grid += f"; {peak_charge['price_per_kw']:,g} {config['currency']} for each kW of a month's peak"
    return Table("Assets", ["asset", "kind", "size"], [*rows, ["grid", "connection", grid]])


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
    has_size = any(unit_of(key) in ("kW", "kWh") for key in assets[0])
    return ", ".join(phrases) or ("none" if has_size else "not given in kW or kWh")


def _sizes(assets: Sequence[Keys]) -> Iterator[str]:
    """A kind with none of the usual size keys is described by all its powers and energies."""
    wordings = {key: wording for key, wording in SIZE_WORDINGS.items() if key in assets[0]} or {
        key: key.rpartition("_")[0].replace("_", " ") + " {}"
        for key in assets[0]
        if unit_of(key) in ("kW", "kWh")
    }
    for key, wording in wordings.items():
        values = [keys[key] for keys in assets if keys.get(key) is not None]
        if not all(map(_is_number, values)):
            yield wording.replace("{}", "a varying power")
        elif sum(values):
            yield wording.replace("{}", size(sum(values), unit_of(key)))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)
