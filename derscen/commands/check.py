"""`check`: read every file that a config names, as the stages would, and solve nothing."""

import logging
import time
from typing import TYPE_CHECKING

import numpy as np

from derscen.config import Config
from derscen.config.variants import Values, Variants, shared_files
from derscen.data.loading import Loaded
from derscen.errors import InputError
from derscen.fleet.notes import site_warnings
from derscen.paper.episodes import RecordedEpisodes
from derscen.results.job import Data
from derscen.schema.wording import counted, shown
from derscen.series.files import keeping_tables

if TYPE_CHECKING:
    from derscen.data.records import Records

logger = logging.getLogger(__name__)

MOST_CHECKED_PERIODS = 1000


def check_all(config: Config) -> tuple[Loaded, list[str]]:
    """Check every site in every option. The series that come back are the first site's, with no option."""
    if not (config.sites or config.compare):
        return check_data(config)
    variants = Variants(config)
    cases: dict[str, Values] = {"": {}, **(config.compare.cases if config.compare else {})}
    loaded, problems, warnings = Loaded({}), [], dict[str, list[str]]()
    with keeping_tables(shared_files(each for _, each in variants.all_valid(cases))):
        for site in variants.site_names:
            try:
                checked = [
                    check_data(variants.config_of(site, values, case)) for case, values in cases.items()
                ]
            except InputError as error:
                label = f"sites.{site}: " * bool(site)
                problems += [label + problem.removeprefix(label) for problem in error.problems]
            else:
                loaded = loaded if warnings else checked[0][0]
                warnings[site] = [warning for _, own in checked for warning in own]
    if problems:
        raise InputError(*problems)
    if config.sites:
        sites, first = counted(len(config.sites), "site"), variants.site_names[0]
        logger.info(
            "the data of all %s can be read. The first site, %s, has these series:", sites, shown(first)
        )
    return loaded, site_warnings(warnings)


def check_data(config: Config) -> tuple[Loaded, list[str]]:
    """The series that the study uses, and all warnings."""
    if config.operation:
        return _check_operation(config)
    data = Data(config).read()
    loaded = Loaded({**data.histories.series, **data.profiles[1].series})
    if config.backtest is None:
        return loaded, loaded.warnings
    records = RecordedEpisodes.load(config)
    return loaded, loaded.warnings + records.warnings + records.overlap_warnings(data.histories)


def _check_operation(config: Config) -> tuple[Loaded, list[str]]:
    from derscen.data.records import Records
    from derscen.forecast.fitting import TooLittleHistory, fit_spans

    records = Records.load(config)
    _compile_a_window(records)
    # A live site fits on whatever has been recorded by then.
    recorded_s = max((record.clock.end_s for record in records.by_key.values()), default=0)
    is_posted = any(config.series()[key].posted for key in config.histories())
    recorded_s = max(recorded_s, int(time.time())) if is_posted else recorded_s
    try:
        fit_spans(records, records.backtest_clock().first_s if config.backtest else recorded_s)
    except TooLittleHistory as error:
        if config.backtest or not is_posted:
            raise
        return records.loaded, [*records.warnings, f"{error} Until then, `serve` uses self-consumption."]
    return records.loaded, records.warnings


def _compile_a_window(records: "Records") -> None:
    """Some contradictions show only in the model, such as a reserve from a file that is above the battery."""
    from derscen.simulate.planner import Planner

    if any(np.isnan(record.values).all() for record in records.profiles):  # nothing has been posted yet
        return
    begun_s = max((record.first_known_s for record in records.profiles), default=0)
    week = records.timeline.window_from(max(begun_s, records.timeline.origin.first_s))
    clock = records.backtest_clock() if records.config.backtest else week.part(0, week.periods_in(7 * 24))
    clock = clock.part(0, min(clock.count, MOST_CHECKED_PERIODS))
    Planner(records).model(clock, np.zeros((clock.count, 1)), clock.end_s)
