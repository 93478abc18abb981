"""A live fleet: each site decides for itself, and a request for the whole is shared out at least cost."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from derscen.clock import iso
from derscen.config import Config
from derscen.config.variants import Variants, shared_files
from derscen.control.protocol import Controller
from derscen.data.timeline import Timeline
from derscen.errors import InputError, StateError, as_sentence, explained
from derscen.fleet.notes import failure_warnings, site_warnings
from derscen.live.answer import holding_the_meter
from derscen.live.plans import LivePlan
from derscen.live.readings import reading_in
from derscen.live.reply import Reply
from derscen.live.site import LiveSite, Turn
from derscen.live.state import PRICES, time_of
from derscen.offers.merit_order import MeritOrder
from derscen.offers.site import Offer, offer_of
from derscen.parallel import Workers
from derscen.results.manifest import sha256
from derscen.schema.wording import listed, shown, suggest

logger = logging.getLogger(__name__)

REQUEST, WITH_PLAN = "request_kw", "with_plan"
STATE_KEYS = ("time", "sites", REQUEST, WITH_PLAN, *PRICES)
MANY_SITES = 30  # from here on, loading machine code or starting workers takes less time than it saves
MET_SHARE = 1e-6  # of the fleet's power

Site = TypeVar("Site", bound=LiveSite)


def plans_folder(folder: Path, site: str) -> Path:
    """A site's name may be any text, so its folder is named by a hash."""
    return folder / sha256(site.encode(errors="replace"))[:24]


class LiveFleet(Generic[Site]):
    def __init__(self, config: Config, open_site: Callable[[str, Config], Site]) -> None:
        self.config, self._timeline, variants = config, Timeline.of(config), Variants(config)
        self.sites: dict[str, Site] = {}
        self.failures: dict[str, str] = {}  # the sites whose config cannot be used, each with the cause
        for name in config.sites:
            try:
                self.sites[name] = open_site(name, variants.config_of(name))
            except InputError as error:
                self.failures[name] = as_sentence(explained(error))
        if not self.sites:
            raise InputError(*failure_warnings(self.failures, "cannot run", "`derscen check`"))
        self.shared_files = shared_files(site.config for site in self.sites.values())

    def plan(self, state: Any, workers: Workers) -> None:
        """Make the plans that a state needs, side by side. A site whose plan fails explains that itself."""
        time_s = time_of(state, self.config.horizon.timezone)[0]
        waiting = [(site, site.plans.last_begun_by(time_s)) for site in self.sites.values()]
        waiting = [
            (site, last) for site, last in waiting if not (last and last.is_current(site.config, time_s))
        ]
        if not waiting:
            return
        from derscen.series.files import keeping_tables

        logger.info("planning %d sites for %s", len(waiting), iso(time_s))
        tasks = (
            partial(_planned, site.config, site.controller, time_s, last, self.shared_files)
            for site, last in waiting
        )
        workers = workers if len(waiting) >= MANY_SITES else Workers()
        with keeping_tables(self.shared_files):
            for at, plan in workers.streamed(tasks, len(waiting)):
                with suppress(OSError):  # it is kept in memory all the same
                    if plan:
                        waiting[at][0].plans.keep(plan)

    def decide(self, state: Any, own: Controller | None = None) -> dict[str, Any]:
        return self.answer(state, own)[0]

    def answer(self, state: Any, own: Controller | None = None) -> tuple[dict[str, Any], dict[str, Turn]]:
        """The fleet's answer, and each site's turn. Only a fault in the fleet's own keys is an error."""
        time_s, warnings = time_of(state, self.config.horizon.timezone)
        states, request_kw = self._read(state, warnings)
        turns = {name: self._turn(name, time_s, states, state, own) for name in self.sites}
        offers = {name: self._offer(name, turn) for name, turn in turns.items() if turn.reply}
        order, cost = MeritOrder(list(offers.values())), 0.0
        for name, change_kw in zip(
            offers, () if request_kw is None else order.changes_kw(request_kw), strict=False
        ):
            turns[name], added = _moved(turns[name], offers[name], change_kw, self.sites[name].config.control)
            cost += added
        with_plan = state.get(WITH_PLAN, True)
        answers = {name: self.sites[name].answer(turn, with_plan=with_plan) for name, turn in turns.items()}

        period, (curve_kw, costs) = self._timeline.window_from(time_s).part(0, 1), order.curve()
        nets_kw = [each.get("import_kw", 0.0) - each.get("export_kw", 0.0) for each in answers.values()]
        answer: dict[str, Any] = {
            "time": iso(period.first_s),
            "valid_until": iso(period.end_s),
            "net_import_kw": math.fsum(nets_kw),
        }
        if request_kw is not None:
            answer |= {REQUEST: request_kw, "request_cost": cost}
            if abs(answer["net_import_kw"] - request_kw) > MET_SHARE * max(abs(curve_kw).max(), 1):
                warnings.append(
                    f"{REQUEST} is {request_kw:,.6g}, and the nearest that the fleet can come is "
                    f"{answer['net_import_kw']:,.6g} kW."
                )
        if unknown := [name for name, each in answers.items() if "import_kw" not in each]:
            warnings.append(
                f"The net import of {listed(unknown)} is not known, so it is left out of the fleet's net "
                "import."
            )
        warnings += failure_warnings(self.failures, "gets no set-points", "failed_sites")
        warnings += site_warnings({name: each["warnings"] for name, each in answers.items()})
        points = zip(curve_kw.tolist(), costs.tolist(), strict=True)
        return answer | {
            "flexibility": [{"net_import_kw": kw, "cost": cost} for kw, cost in points],
            "sites": answers,
            "failed_sites": self.failures,
            "warnings": warnings,
        }, turns

    def _read(self, state: Mapping[str, Any], warnings: list[str]) -> tuple[Mapping[str, Any], float | None]:
        problems, request_kw = list(_key_problems(state)), math.nan
        try:
            request_kw = reading_in(state.get(REQUEST), REQUEST, self.config.currency)
        except ValueError as error:
            problems.append(f"{REQUEST}: {error}.")
        if problems:
            raise StateError(*problems)
        if state.get(REQUEST) is not None and not math.isfinite(request_kw):
            warnings.append(f"{REQUEST} is {shown(state[REQUEST])}, so no request is made.")
        states = {str(name): own for name, own in state["sites"].items()}
        if strangers := [shown(name) for name in states if name not in self.config.sites]:
            warnings.append(
                f"The config's `sites` has no {listed(strangers)}, so those readings are not used."
            )
        return states, request_kw if math.isfinite(request_kw) else None

    def _turn(
        self,
        name: str,
        time_s: int,
        states: Mapping[str, Any],
        state: Mapping[str, Any],
        own: Controller | None,
    ) -> Turn:
        """A site whose state is missing or malformed is decided as if none of its sensors had answered."""
        shared = {key: state[key] for key in PRICES if key in state}
        site, given, time = self.sites[name], states.get(name), {"time": iso(time_s)}
        trouble = "The state has no readings for this site."
        if isinstance(given, Mapping):
            try:
                return site.consider({**shared, **given, **time}, own)
            except StateError as error:
                trouble = f"This site's readings are ignored. {explained(error)}"
        elif given is not None:
            trouble = (
                f"This site's readings are ignored, because its state is {shown(given)} and not a mapping."
            )
        turn = site.consider(shared | time, own)
        return turn._replace(warnings=[trouble, *turn.warnings])

    def _offer(self, name: str, turn: Turn) -> Offer:
        """A site that lacks a level, or is on a fallback plan, offers nothing that it might not deliver."""
        reply = turn.reply
        assert reply is not None
        if not (reply.reader.unread_states or reply.plan.is_fallback):
            try:
                return offer_of(reply.now, reply.controller, reply.decision.dispatch)
            except Exception as error:
                logger.debug("the offer of %s failed", name, exc_info=True)
                turn.warnings.append(
                    f"Its flexibility could not be priced, so it offers none. {explained(error)}"
                )
        return Offer.fixed(reply.now.window.model, reply.decision.dispatch)


def _moved(turn: Turn, offer: Offer, change_kw: float, control: str) -> tuple[Turn, float]:
    """A site's turn under a request, and what that adds to its cost."""
    reply: Reply | None = turn.reply
    if reply is None or offer.choices is None:
        return turn, 0.0
    try:
        dispatch, cost = offer.moved(float(change_kw))
        decision = holding_the_meter(reply.now, reply.controller, control, reply.decision, dispatch)
    except Exception as error:
        logger.debug("a site's share of a request failed", exc_info=True)
        turn.warnings.append(f"It could not take its share of the request. {explained(error)}")
        return turn, 0.0
    return turn._replace(reply=reply._replace(decision=decision)), cost


def _key_problems(state: Mapping[str, Any]) -> Iterator[str]:
    example = 'Give each site\'s readings under its name, as in "sites": {"home 1": {"storage_kwh": ...}}.'
    if not isinstance(state.get("sites"), Mapping):
        yield f"sites: {'is ' + shown(state['sites']) if 'sites' in state else 'missing'}. {example}"
    if not isinstance(state.get(WITH_PLAN, True), bool):
        yield f"{WITH_PLAN}: is {shown(state[WITH_PLAN])}. Give true or false."
    for key in state:
        if key not in STATE_KEYS:
            yield f"{key}: is not a key of a fleet's state. {suggest(key, STATE_KEYS)}"


def _planned(
    config: Config, controller: str, time_s: int, last: LivePlan | None, shared: list[Path]
) -> LivePlan | None:
    from derscen.live.planning import plan_site

    with suppress(Exception):
        return plan_site(config, controller, time_s, last, shared)
    return None
