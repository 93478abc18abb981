"""The sentence that opens a report. It names the cheapest method, whether or not that is SDDP."""

import math

import pandas as pd

from derscen.report.amounts import interval
from derscen.report.backtest import SAME_COST, SIMPLE, Ranking

LEAST_PRINTED = 0.005  # a smaller lead would be printed as 0.00


def headline(ranking: Ranking, currency: str, dates: str) -> str:
    best = ranking.best
    if len(ranking.controllers) == 1:
        return f"In a replay of {dates}, the only controller was {best}, so there is nothing to compare."
    rival, role = (
        (ranking.runner_up, "") if best in SIMPLE else (ranking.best_simple, ", the best simple one")
    )
    opening = f"In a replay of {dates}, the best of {len(ranking.controllers)} controllers"
    lead, halfwidth = ranking.lead(best, rival)
    if lead < -SAME_COST * ranking.largest:
        return f"{opening} was {best}: {rival} cost less, but only by missing more of the assets' limits."
    if lead <= max(SAME_COST * ranking.largest, LEAST_PRINTED):
        *others, last = dict.fromkeys([*ranking.tied, rival])
        return f"{opening} were {', '.join(others)} and {last}, which tied."

    # The lead is rounded as in the tables, unless it is so small that it would lose its digits.
    money = f"{interval(lead, halfwidth, ranking.largest if lead >= 10 else lead)} {currency}"
    outcome = f"earned {money} more than" if ranking.earns else f"saved {money} against"
    winner = f"{best}, a simple one" if best in SIMPLE else best
    allowance = "counting the energy left at the end, " if ranking.ends_differ(best, rival) else ""
    doubt = _doubt(
        lead, halfwidth, missed_limits=ranking.missed_limits(best), is_rare=ranking.few_days_decide(best)
    )
    return f"{opening} was {winner}: {allowance}it {outcome} {rival}{role}{doubt}."


def study_headline(comparison: pd.DataFrame, currency: str) -> str:
    """Name the best method of the closed-loop validation, in which no decision sees the future."""
    rows = comparison[comparison["protocol"] == "closed_loop"].set_index("method")
    rival = rows["monthly_cost"].drop("SDDP").idxmin()
    lead, halfwidth = rows.loc[rival, ["over_sddp", "over_sddp_halfwidth"]]
    opening, largest = "On simulated futures that no method was trained on,", rows["monthly_cost"].abs().max()
    if abs(lead) <= SAME_COST * largest:
        return f"{opening} SDDP tied with {rival}."
    winner, loser = ("SDDP", rival) if lead > 0 else (rival, "SDDP")
    money = f"{interval(abs(lead), halfwidth)} {currency} a month"
    doubt = _doubt(abs(lead), halfwidth, missed_limits=bool(rows.loc[winner, "violated_paths"]))
    return f"{opening} {winner} did best: it saved {money} against {loser}{doubt}."


def _doubt(lead: float, halfwidth: float, *, missed_limits: bool, is_rare: bool = False) -> str:
    doubts = ["it missed some limits"] if missed_limits else []
    if math.isnan(halfwidth):
        doubts.append("the run is too short to rule out chance")
    elif is_rare:
        doubts.append("a few unusual days can decide that result, so the interval may be too narrow")
    elif lead <= halfwidth:
        doubts.append("the lead could be chance")
    return f", though {' and '.join(doubts)}" if doubts else ""
