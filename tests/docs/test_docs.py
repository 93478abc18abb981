import inspect
import re
from importlib import import_module

import numpy as np
import pytest
from studies import ROOT, table

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("*/README.md")), *sorted((ROOT / "docs").glob("*.md"))]
PAGES = [page for page in PAGES if not page.parent.name.startswith(".")]


def test_the_api_example_prints_its_optimum(capsys):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python-api.md").read_text(), re.DOTALL)
    exec(example, {})
    assert capsys.readouterr().out.startswith("8333.33\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_every_stored_column_is_documented(finished_study):
    reference = (ROOT / "docs/artifacts.md").read_text()
    for path in finished_study.rglob("*.parquet"):
        name = path.relative_to(finished_study).with_suffix("").as_posix()
        assert f"`{name}.parquet`" in reference
        columns = [column for column in table(finished_study, name) if "." not in column]
        assert not np.setdiff1d(columns, re.findall(r"\w+", reference)).size


def test_every_number_set_by_hand_is_listed_with_its_value():
    listed, module = {}, None
    for row in re.findall(
        r"^\| ?(?:`([\w.]+)` )?\| (`.*?) \| (.*?) \|", (ROOT / "docs/defaults.md").read_text(), re.M
    ):
        module = import_module(f"derscen.{row[0]}") if row[0] else module
        names = re.findall(r"\w+", row[1])
        listed.setdefault(module, set()).update(names)
        values = np.hstack([getattr(module, name) for name in names])
        if not re.search("[a-z/]", row[2]):
            assert [float(each.replace(",", "")) for each in row[2].split(", ")] == pytest.approx(values), (
                names
            )
    rounding_and_memory = {"SD_PER_MAD", "SAMPLED_PERIODS", "UNKNOWN", "RIDGE", "GIFT", "NUDGE", "SAME_LEVEL"}
    rounding_and_memory |= {"VIOLATION_TOLERANCE", "COMPILED_AHEAD_PERIODS", "NEVER_S", "BATTERY_TERMS"}
    for module, names in listed.items():
        constants = re.findall(r"^([A-Z_, ]+) = [-(\d]", inspect.getsource(module), re.M)
        assert set(re.findall(r"\w+", " ".join(constants))) - rounding_and_memory <= names
