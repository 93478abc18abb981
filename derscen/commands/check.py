"""`check`: read every file that a config names, as the stages would, and solve nothing."""

import time

from derscen.config import Config
from derscen.data.loading import Loaded
from derscen.paper.episodes import RecordedEpisodes
from derscen.results.job import Data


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
