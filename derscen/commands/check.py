"""`check`: read every file that a config names, as the stages would, and solve nothing."""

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
    from derscen.forecast.fitting import fit_spans

    records = Records.load(config)
    # A live site fits on whatever has been recorded by then.
    recorded_s = max((record.clock.end_s for record in records.by_key.values()), default=0)
    fit_spans(records, records.backtest_clock().first_s if config.backtest else recorded_s)
    return records.loaded, records.warnings
