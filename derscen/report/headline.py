"""A backtest in one sentence, which names the winner whichever it is."""

import pandas as pd

from derscen.report.amounts import interval

NOT_CONTROLLERS = ("hindsight",)
SIMPLE = ("deterministic", "hedged", "rule", "passive")


def headline(summary: pd.DataFrame, currency: str) -> str:
    rows = summary.set_index("method").drop(list(NOT_CONTROLLERS))
    best = rows.loc[rows.index.isin(SIMPLE), "cost"].idxmin()
    lead, halfwidth = rows.loc[best, ["over_sddp", "over_sddp_halfwidth"]]
    amount = f"{interval(abs(lead), halfwidth)} {currency}"
    if abs(lead) <= 1e-7 * rows["cost"].abs().max():
        sentence = f"sddp ties with {best}, the best baseline."
    elif lead > 0:
        sentence = f"sddp did better than {best}, the best baseline, by {amount}."
    else:
        sentence = f"{best}, the best baseline, did better than sddp by {amount}."
    if 1e-7 * rows["cost"].abs().max() < abs(lead) <= halfwidth:
        sentence += " That is within chance."
    winner = rows["cost"].idxmin()
    if winner not in ("sddp", *SIMPLE):
        sentence += f" {winner} did best of all."
    return sentence
