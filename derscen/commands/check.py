"""`check`: read every file that a config names, as the stages would, and solve nothing."""

from derscen.config import Config
from derscen.paper.episodes import Records
from derscen.pipeline.data import Loaded
from derscen.pipeline.job import Data


def check_data(config: Config) -> tuple[Loaded, list[str]]:
    """The series that the study uses, and all warnings."""
    data = Data(config).read()
    loaded = Loaded({**data.histories.series, **data.profiles[1].series})
    if config.backtest is None:
        return loaded, loaded.warnings
    records = Records.load(config)
    return loaded, loaded.warnings + records.warnings + records.overlap_warnings(data.histories)
