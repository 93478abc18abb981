import pandas as pd
import pytest
from sites import known_site

from derscen.config import config_from
from derscen.errors import InputError

SIZE, PRICE = "portfolio.storage.b.max_kwh", "portfolio.grid.import_price"
SITES = {"007": {SIZE: 13.5, PRICE: 0.25}, "Müller, A": {SIZE: "5 kWh"}}


def sites_in(path):
    return config_from(known_site(sites=str(path))).sites


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f'name,{SIZE},{PRICE},# notes\n007,13.5,0.25,new in May\n"Müller, A",5 kWh,\n', "utf-8"),
        (f"Our homes\r\n\r\nName;{SIZE};{PRICE}\r\n007;13,5;0,25\r\nMüller, A;5 kWh\r\n;;\r\n", "utf-8-sig"),
        (f"{SIZE}\tname\t{PRICE}\n13.5\t007\t0.25\n5 kWh\tMüller, A\t\n", "utf-16"),
    ],
)
def test_a_table_says_the_same_as_a_mapping(tmp_path, text, encoding):
    (tmp_path / "sites.csv").write_bytes(text.encode(encoding))
    assert sites_in(tmp_path / "sites.csv") == config_from(known_site(sites=SITES)).sites


def test_a_workbook_does_too(tmp_path):
    pd.DataFrame.from_dict(SITES, orient="index").rename_axis("name").to_excel(tmp_path / "sites.xlsx")
    assert sites_in(tmp_path / "sites.xlsx") == config_from(known_site(sites=SITES)).sites


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f"site,{SIZE}\na,5\n", "Give it a column `name`"),
        (f"name,{SIZE}\n", "lists no site"),
        (f"name,{SIZE}\na,5\na,6\n", "line 3: .*twice"),
        (f"name,{SIZE}\n,5\n", "line 2: the site has no name"),
        (f"name,{SIZE}\na,13,5\n", "line 2: .*under no heading"),
        (f"name,{SIZE},{SIZE}\na,5,6\n", "two columns"),
        ("name,portfolio.storage.b.max_kw\na,5\n", "max_kwh"),
        (f"name,{SIZE}\na,5\nTotal,5\n", "line 3: .*a sum"),
        ("name,address\na,1 High St\n", "begin its heading with #"),
        ("name,currency\na,USD\n", "currency"),
    ],
)
def test_a_faulty_table_is_explained(tmp_path, text, said):
    (tmp_path / "sites.csv").write_text(text)
    with pytest.raises(InputError, match=said):
        sites_in(tmp_path / "sites.csv")
