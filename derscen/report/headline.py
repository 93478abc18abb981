"""The sentence that opens a report. It names the cheapest method, whether or not that is SDDP."""

import math

import pandas as pd

from derscen.report.amounts import interval
from derscen.report.backtest import SAME_COST, SDDP, SIMPLE, Ranking


def headline(ranking: Ranking, currency: str, dates: str) -> str:
    best = ranking.best
    rival, role = (SDDP, "") if best in SIMPLE else (ranking.best_simple, ", the best simple one")
    opening = f"In a replay of {dates}, the best of {len(ranking.controllers)} controllers"
    lead, halfwidth = ranking.lead(best, rival)
    if lead <= SAME_COST * ranking.largest:
        return f"{opening} were {best} and {rival}, which tied."

    # The lead is rounded as in the tables, unless it is so small that it would lose its digits.
    money = f"{interval(lead, halfwidth, ranking.largest if lead >= 10 else lead)} {currency}"
    outcome = f"earned {money} more than" if ranking.earns else f"saved {money} against"
    winner = f"{best}, a simple one" if best in SIMPLE else best
    doubt = _doubt(lead, halfwidth, missed_limits=ranking.missed_limits(best))
    return f"{opening} was {winner}: it {outcome} {rival}{role}{doubt}."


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


def _doubt(lead: float, halfwidth: float, *, missed_limits: bool) -> str:
    doubts = ["it missed some limits"] if missed_limits else []
    if math.isnan(halfwidth):
        doubts.append("the run is too short to rule out chance")
    elif lead <= halfwidth:
        doubts.append("a lead that small could be chance")
    return f", though {' and '.join(doubts)}" if doubts else ""
