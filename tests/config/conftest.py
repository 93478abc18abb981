import pytest

from derscen.config import load_config
from derscen.errors import InputError

STUDY = """\
horizon: {periods: 3}
portfolio:
  grid: {import_limit_kw: 300, import_price: 0.2}
  demand: {load_kw: [100, 150, 120]}
  storage:
    cell:
      min_kwh: 10
      max_kwh: 200
      initial_kwh: 100
      power_kw: 50
  flexible_loads:
    pump: {baseline_kw: 40, shift_limit: 0.25}
  wind:
    hill: {capacity_kw: 500, history: {file: wind.csv, column: power}}
starts: [0.2, 0.6]
trees: {fan: [1, 2, 4]}
"""


@pytest.fixture
def study():
    return STUDY


@pytest.fixture
def load(tmp_path):
    """Load a config, by default STUDY, with `--set` overrides."""

    def load(*overrides, text=STUDY, wind_file=None):
        path = tmp_path / "farm.yaml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_config(path, overrides, wind_file)

    return load


@pytest.fixture
def problems(load, tmp_path):
    """The problems of a config that must be refused, without its folder."""

    def problems(*overrides, **options):
        with pytest.raises(InputError) as refusal:
            load(*overrides, **options)
        return [text.replace(str(tmp_path / "farm.yaml"), "farm.yaml") for text in refusal.value.problems]

    return problems


@pytest.fixture
def problem(problems):
    """The only problem of a config."""

    def problem(*overrides, **options):
        [only] = problems(*overrides, **options)
        return only

    return problem
