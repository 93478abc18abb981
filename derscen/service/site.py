"""What is served: one site or a fleet, with the store that keeps what it is told."""

import logging
import sqlite3
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from derscen.config import Config
from derscen.config.posted import stored_key
from derscen.errors import InputError, StateError
from derscen.fleet.live import LiveFleet, plans_folder
from derscen.live.state import time_of
from derscen.results.folder import ResultsFolder
from derscen.schema.wording import shown, suggest
from derscen.series.store import STORE_FILE
from derscen.service.background import BackgroundPlanner
from derscen.service.journal import Journal, Latest, Values
from derscen.service.posts import WRONG_YEAR, YEARS, read_values
from derscen.service.saving import Opening
from derscen.service.stored_site import StoredSite

logger = logging.getLogger(__name__)


class UnknownSeries(InputError):
    """Values were posted to a key that does not take them."""


class Service(ABC):
    """Its clock is that of the latest state, so a replay of the past is served just as the present is."""

    def __init__(
        self, config: Config, folder: ResultsFolder, sites: Sequence[StoredSite], shared_files: Sequence[Path]
    ) -> None:
        self.config, self.sites, self._lock = config, sites, threading.Lock()
        self.store_path: Path = folder.path / STORE_FILE
        self.journal = Journal(self.store_path)
        latest = self.journal.latest()
        # The folder may have served one site before it served a fleet, or the other way round.
        self.latest = latest if latest and ("sites" in latest.answer) == bool(config.sites) else None
        self.background = BackgroundPlanner(sites, self.present_s, self._lock, shared_files)
        # A plain key is of every site that has the series, and one that begins with `sites` of that one.
        self._posted: dict[str, list[tuple[StoredSite, str]]] = {}
        for site in sites:
            for key in site.units:
                for name in {key, stored_key(site.name, key)}:
                    self._posted.setdefault(name, []).append((site, key))

    def present_s(self) -> int:
        latest = self.latest
        return int(latest.time_s + time.time() - latest.answered_s if latest else time.time())

    def decide(self, state: Any) -> dict[str, Any]:
        with self._lock:
            time_s = time_of(state, self.config.horizon.timezone)[0]
            if datetime.fromtimestamp(time_s, UTC).year not in YEARS:
                raise StateError(f"time: is {shown(state['time'])}, and {WRONG_YEAR}.")
            answer, readings, opening = self._answer(state)
            earlier = self.latest.answer["warnings"] if self.latest else ()
            try:
                self.latest = self.journal.record(answer, time_s, readings, opening)
            except sqlite3.Error as error:
                answer["warnings"].append(self.store_failed(error))
                self.latest = Latest(answer, time_s, time.time())
        self.background.wake()
        for warning in answer["warnings"]:
            if warning not in earlier:
                logger.warning(warning)
        return answer

    def post(self, key: str, body: Any) -> dict[str, Any]:
        if key not in self._posted:
            raise UnknownSeries(f"{key}: is not a posted series. {self._fix_for_unknown(key)}")
        targets = self._posted[key]
        zones = [site.config.series()[own].timezone or site.config.horizon.timezone for site, own in targets]
        units = {site.units[own] for site, own in targets}
        if len(units) > 1 or len(set(zones)) > 1:
            raise InputError(
                f"{key}: the sites hold this series in different units or time zones. Post to each site's "
                f"own key, such as {stored_key(targets[0][0].name, key)}."
            )
        values, warnings = read_values(body, zones[0])
        self.journal.post({stored_key(site.name, own): values for site, own in targets})
        self.background.wake()
        return {"stored": len(values), "unit": units.pop(), "warnings": warnings}

    def store_failed(self, error: Exception) -> str:
        return f"{self.store_path} cannot be used ({error}), so nothing is stored. Check the disk's space."

    def close(self) -> None:
        self.background.close()
        self.journal.close()

    @abstractmethod
    def _answer(self, state: Any) -> tuple[dict[str, Any], Mapping[str, Values], Opening | None]:
        """The answer, the readings to store by their key there, and what a saving is measured from."""

    def _fix_for_unknown(self, key: str) -> str:
        if any(
            key in (own, stored_key(site.name, own)) for site in self.sites for own in site.config.series()
        ):
            return "Add `posted: true` to it in the config, and start the service again."
        if key.startswith("sites.") and not any(key.startswith(f"sites.{site.name}.") for site in self.sites):
            return "No running site has that name. Write the key as sites.NAME.KEY, with a name from `sites`."
        if not self._posted:
            return "Add `posted: true` to a series in the config."
        plain = [name for name in self._posted if not name.startswith("sites.")]
        return suggest(key, plain) + (" For one site, begin it with sites.NAME." if self.config.sites else "")


class ServedSite(Service):
    def __init__(self, config: Config, folder: ResultsFolder) -> None:
        self.site = StoredSite("", config, folder.path, folder.private_path("plans"), set())
        super().__init__(self.site.config, folder, [self.site], ())

    def _answer(self, state: Any) -> tuple[dict[str, Any], Mapping[str, Values], Opening | None]:
        turn = self.site.consider(state)
        answer = self.site.answer(turn)
        if turn.reply is None or "import_price" not in answer:
            return answer, {}, None
        return (
            answer,
            self.site.readings_of(turn),
            Opening.of(turn.reply, answer, self.config.knows_each_period),
        )


class ServedFleet(Service):
    def __init__(self, config: Config, folder: ResultsFolder) -> None:
        plans, compiled = folder.private_path("site-plans"), set[str]()
        self.fleet = LiveFleet(
            config, lambda name, own: StoredSite(name, own, folder.path, plans_folder(plans, name), compiled)
        )
        for name, cause in self.fleet.failures.items():
            logger.warning("%s gets no set-points. %s", name, cause)
        super().__init__(config, folder, list(self.fleet.sites.values()), self.fleet.shared_files)

    def _answer(self, state: Any) -> tuple[dict[str, Any], Mapping[str, Values], Opening | None]:
        answer, turns = self.fleet.answer(state)
        readings = (self.fleet.sites[name].readings_of(turn) for name, turn in turns.items())
        return answer, {key: values for own in readings for key, values in own.items()}, None


def service_for(config: Config, folder: ResultsFolder) -> Service:
    return (ServedFleet if config.sites else ServedSite)(config, folder)
