"""The tables of a backtest. A table with nothing to show has no rows, and is left out of the report."""

from dataclasses import replace

import pandas as pd

from derscen.report.amounts import Amount, digits_for, scaled_unit
from derscen.report.backtest import HINDSIGHT, PASSIVE, SAME_COST, Ranking, StoredBacktest
from derscen.report.dates import month_name, part_months_note
from derscen.report.quantities import BILL_PARTS, USED_POWER, kind_name, part_name
from derscen.report.table import Row, Table
from derscen.report.terms import ONE_CYCLE
from derscen.schema.wording import counted

_HEDGES = {
    "margin": "a margin of {:g} standard errors",
    "flat_margin": "a flat margin of {:g} standard errors",
    "reserve": "a reserve of {:.1%}",
}
_CONTROLS = {
    "known": (
        "This replay assumes that each period's average demand and generation are known when the period "
        "begins (control: known). No real controller knows them. For a realistic replay, set "
        "operation.control to follow or fixed."
    ),
    "follow": (
        "Controllers saw only the readings of earlier periods. Within each period, the battery responded to "
        "the meter as its inverter order allowed (control: follow)."
    ),
    "fixed": (
        "Controllers saw only the readings of earlier periods, and batteries held a fixed power through each "
        "period (control: fixed)."
    ),
}
_PHYSICAL = {
    "cycles": ("cycles", ONE_CYCLE),
    "curtailed_kwh": (
        "curtailed",
        "Curtailed energy is wind or solar energy that was available but not used.",
    ),
    "unserved_kwh": ("unserved", "Unserved energy is demand that was not met."),
}


def controllers(backtest: StoredBacktest) -> Table:
    ranking = backtest.ranking
    like, sign = ranking.largest, _sign(ranking)
    rows = [
        [
            r.Index,
            Amount.rounded(sign * r.cost, like=like),
            "" if r.Index == PASSIVE else Amount.rounded(r.saving, r.saving_halfwidth, like),
            Amount(100 * r.score, 1, is_percent=True),
        ]
        for r in ranking.rows.itertuples()
    ]
    header = ["controller", _total_name(ranking), "above passive" if ranking.earns else "saved", "score"]
    caption = "The score runs from 0% for no control (passive) to 100% for perfect foresight (hindsight)."
    if HINDSIGHT not in ranking.rows.index:
        header, rows = header[:-1], [row[:-1] for row in rows]
        caption = "To see each controller's score, add hindsight to backtest.methods."
    if ranking.ends_differ(*ranking.rows.index):
        header.append("like for like")
        for row, cost in zip(rows, ranking.rows["like_for_like_cost"], strict=True):
            row.append(Amount.rounded(sign * cost, like=like))
        caption += (
            f" “Like for like” is the {_total_name(ranking)}, adjusted for any difference in stored energy "
            "between the start and the end of the replay."
        )
    if not ranking.earns:
        caption = f"Savings are measured against passive. {caption}"
    if ranking.rows["saving_halfwidth"].notna().any():
        caption += " ± gives a 95% interval."
    if "episodes" in ranking.rows:
        episodes, skipped = ranking.rows[["episodes", "skipped_episodes"]].iloc[0]
        caption += (
            f" The replay has {counted(episodes, 'episode')}, {skipped:,} skipped. The assets are reset at "
            "the start of each episode, which can make sddp look better than it is. For a continuous "
            "backtest, add an `operation` section."
        )
    else:
        caption += f" {_CONTROLS[backtest.control]}"
    missed = [method for method in ranking.rows.index if ranking.missed_limits(method)]
    return Table(f"Each controller's result, in {backtest.currency}", header, rows, caption, missed)


def controllers_in_full(backtest: StoredBacktest) -> Table:
    """Each controller's result, with its cycles, curtailment and unserved energy."""
    money, physical = controllers(backtest), physical_totals(backtest)
    if not physical.rows:
        return money
    rows = [row + more[1:] for row, more in zip(money.rows, physical.rows, strict=True)]
    header, caption = money.header + physical.header[1:], f"{money.caption} {physical.caption}"
    return replace(money, header=header, rows=rows, caption=caption)


def bill_by_part(backtest: StoredBacktest) -> Table:
    """Split each controller's bill into its parts, including those that users' own kinds have named.

    Parts are shown as positive amounts. Those that count against the total are headed `less`.
    """
    ranking = backtest.ranking
    costs = _summed(backtest.bill, "method", "part").reindex(ranking.rows.index, fill_value=0)
    used = [
        part
        for part in dict.fromkeys([*BILL_PARTS, *costs])
        if part in costs and costs[part].abs().max() > SAME_COST * ranking.largest
    ]
    title = f"The bill by part, in {backtest.currency}"
    if len(used) < 2:
        return Table(title, [], [])
    added, taken = [], []
    for part in used:
        is_income = costs[part].sum() < 0
        name, values = part_name(part, is_income=is_income), -costs[part] if is_income else costs[part]
        if is_income == ranking.earns:
            added.append(values.rename(name))
        else:
            taken.append(values.rename(f"less {name}"))
    total = (_sign(ranking) * ranking.rows["cost"]).rename(_total_name(ranking))
    table = pd.concat([*added, *taken, total], axis=1)
    is_remainder = "other" in used and backtest.table("bill") is None
    caption = "“Other” is the cost of fuel and wear, minus export earnings." if is_remainder else ""
    return Table(title, ["controller", *table.columns], _money_rows(table, ranking.largest), caption)


def bill_by_month(backtest: StoredBacktest) -> Table:
    ranking = backtest.ranking
    title = f"{_total_name(ranking).capitalize()} by month, in {backtest.currency}"
    table = _sign(ranking) * _summed(backtest.bill, "month", "method")
    if len(table) < 2:
        return Table(title, [], [])
    table = table[ranking.rows.index].rename(month_name)
    caption = part_months_note(*backtest.span, backtest.bill)
    return Table(title, ["month", *table.columns], _money_rows(table, ranking.largest), caption)


def physical_totals(backtest: StoredBacktest) -> Table:
    rows = backtest.ranking.rows
    columns, notes, absent = {}, [], []
    for key, (name, meaning) in _PHYSICAL.items():
        if key not in rows:
            continue
        if rows[key].max() < 1e-6:
            absent.append(name)
            continue
        unit, divisor = scaled_unit("kWh", rows[key].max()) if key.endswith("_kwh") else ("", 1.0)
        values = rows[key] / divisor
        digits = digits_for(values.max())
        columns[f"{name} ({unit})" if unit else name] = [Amount(abs(value), digits) for value in values]
        notes.append(meaning)
    if "curtailed" in absent and USED_POWER.keys() & backtest.assets:
        notes.append("No wind or solar energy was curtailed.")
    if "unserved" in absent and backtest.config["portfolio"]["demand"]:
        notes.append("All demand was met.")
    cells = [list(row) for row in zip(rows.index, *columns.values(), strict=True)] if columns else []
    return Table("Cycles, curtailment and unserved energy", ["controller", *columns], cells, " ".join(notes))


def asset_worth(backtest: StoredBacktest) -> Table:
    title, table = f"What each flexible asset is worth, in {backtest.currency}", backtest.table("asset_worth")
    if table is None:
        return Table(title, [], [])
    like = backtest.ranking.largest
    rows = [
        [r.asset or kind_name(r.kind, r.asset_count), kind_name(r.kind), Amount.rounded(r.worth, like=like)]
        for r in table.sort_values("worth", ascending=False).itertuples()
    ]
    caption = (
        "The “worth” column is the asset value: how much controlling that asset could have saved over the "
        "replay, with perfect foresight."
    )
    if len(rows) > 1:
        caption += " One asset can often do another's job, so the values need not add up to the total saving."
    return Table(title, ["asset", "kind", "worth"], rows, caption)


def calibration(backtest: StoredBacktest) -> Table:
    title, table = "How often the model's ranges held", backtest.table("calibration")
    if table is None:
        return Table(title, [], [])
    rows = [
        [
            r.series,
            Amount(round(r.lead_hours, 6)),
            Amount(r.outcomes, 0),
            *(Amount(100 * share, 0, is_percent=True) for share in (r.inside_50, r.inside_90)),
        ]
        for r in table.itertuples()
    ]
    caption = (
        "This table checks the forecasts, by counting how often the actual value fell inside the forecast's "
        "50% and 90% ranges. A good model scores close to 50% and 90%. Lower figures mean that it "
        "underestimates the uncertainty."
    )
    if "net load" in set(table["series"]):
        caption += " Net load is the uncertain demand minus wind and solar generation."
    header = ["series", "hours ahead", "forecasts", "in the 50% range", "in the 90% range"]
    return Table(title, header, rows, caption)


def model_notes(backtest: StoredBacktest) -> str:
    """Name SDDP's uncertainty model or, for a backtest in episodes, the margins that `hedged` chose."""
    windows, hedges = backtest.table("windows"), backtest.table("hedges")
    if windows is not None:
        others = (
            " Earlier in the replay, a different model was fitted." if windows["model"].nunique() > 1 else ""
        )
        return f"The uncertainty model that sddp used: {windows['model'].iloc[-1]}.{others}"
    if hedges is None:
        return ""
    counts = hedges[list(_HEDGES)].value_counts()
    parts = [
        text.format(value) for text, value in zip(_HEDGES.values(), counts.index[0], strict=True) if value
    ]
    when = f" in {counts.iloc[0]} episodes, and other settings in the rest" if len(counts) > 1 else ""
    return f"Tuned on past data, hedged chose {' and '.join(parts) or 'no margin or reserve'}{when}."


def _sign(ranking: Ranking) -> int:
    return -1 if ranking.earns else 1


def _total_name(ranking: Ranking) -> str:
    return "earnings" if ranking.earns else "cost"


def _summed(bill: pd.DataFrame, rows: str, columns: str) -> pd.DataFrame:
    return bill.groupby([rows, columns])["cost"].sum().unstack(fill_value=0)


def _money_rows(table: pd.DataFrame, like: float) -> list[Row]:
    return [
        [str(name), *(Amount.rounded(value, like=like) for value in row)] for name, row in table.iterrows()
    ]
