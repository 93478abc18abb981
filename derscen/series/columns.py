"""Chooses the column of values, and finds its unit."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal

from derscen.series.dates import STAMP
from derscen.series.grid import Column
from derscen.series.notes import LONGEST_LIST, OR_A_LIST, FileFault, Note, broken, listing, quote
from derscen.series.numbers import MISSING, QUANTITY
from derscen.series.registers import sum_advice
from derscen.series.stamps import words
from derscen.series.table import SeriesTable
from derscen.series.units import Unit, find_unit, looks_like_unit, named_unit

Quantity = Literal["power", "price", "output", "temperature", "plain", "any"]

FITTING_KINDS = {
    "power": {"power", "energy"},
    "price": {"price"},
    "output": {"power", "energy"},
    "temperature": {"temperature"},
    "plain": set(),
    "any": {"power", "energy", "price"},
}
POWER_WORDS = "power|electricity|energy|leistung"
FITTING_NAMES = {
    "power": rf"\b({POWER_WORDS}|load|usage|demand|consumption|verbrauch)\b",
    "price": r"\b(price|tariff|preis|prix)\b",
    "output": rf"\b({POWER_WORDS}|output|generation|production|capacity factor|erzeugung)\b",
}
FITTING_NAMES["any"] = "|".join(FITTING_NAMES.values())
FITTING_NAMES |= {"temperature": r"temp|\b(t2m|dry ?bulb)", "plain": r"\b(cop|factor|ratio)\b"}
OTHER_NAMES = (
    r"speed|direction|temperature|irradiance|reactive|power factor|\b(installed|rated|capacity(?! factor))\b"
)
IDENTIFIER_NAME = re.compile(
    r"(\w+ )*(id|identifier|serial|mpan|mprn|nmi|ean|obis)( \w+)?|entity|topic|series|channel|customer"
    r"|(meter|sensor|device|site|account) (name|no|number|code)"
)
UNIT_EXAMPLES = "kW, MW, kWh, MWh, GBP/MWh, p/kWh, °C, % or share"


def numeric_columns(table: SeriesTable, time_columns: tuple[Column, ...]) -> list[Column]:
    times = {column.position for column in time_columns}
    return [column for column in table.columns if column.position not in times and is_numeric(column)]


def is_identifier(column: Column) -> bool:
    return bool(IDENTIFIER_NAME.fullmatch(words(column.name)))


def is_numeric(column: Column) -> bool:
    if column.share_matching(QUANTITY) >= 0.5:
        return True
    filled = column.cells[~column.cells.str.fullmatch(MISSING)]
    return len(filled) > 0 and filled.str.fullmatch(QUANTITY).mean() >= 0.5


def choose_column(
    table: SeriesTable, numeric: list[Column], wanted: str | int | None, quantity: Quantity
) -> Column:
    if not numeric:
        names = listing(column.name for column in table.columns)
        raise broken(f"has no column of numbers beside its times, among {names}")
    advice = f"to one of {listing(column.name for column in numeric)}"
    if wanted is not None:
        return _require_numeric(find_column(table.columns, wanted, "column", numeric), numeric, advice)

    numeric = [column for column in numeric if not is_identifier(column)] or numeric
    fitting = [column for column in numeric if _fits(column, table.preamble, quantity)]
    if "renewables.ninja" in table.preamble.lower():
        fitting = [column for column in fitting if words(column.name) == "electricity"] or fitting
    if len(fitting) == 1:
        return fitting[0]
    if len(numeric) > 1:
        advice += f", {sum_advice([column.name for column in numeric])}"
        raise FileFault(f"has {len(numeric)} columns of numbers", "column", advice)
    # The only numeric column may be the wrong quantity, as when the column of power is empty.
    for column in table.columns:
        if column is not numeric[0] and _fits(column, "", quantity) and not column.share_matching(STAMP):
            _require_numeric(column, numeric, advice)
    if quantity != "any" and _is_beside_the_point(numeric[0], quantity):
        cause = f"has numbers only in column {quote(numeric[0].name)}, which does not look like {quantity}"
        raise FileFault(cause, "column", "to that name if it is")
    return numeric[0]


def choose_columns(table: SeriesTable, numeric: list[Column], wanted: Sequence[str | int]) -> list[Column]:
    """Find the columns to sum. One may be empty, as a register that never ran is."""
    empty = [column for column in table.columns if column.cells.str.fullmatch(MISSING).all()]
    chosen = [choose_column(table, numeric + empty, name, "any") for name in wanted]
    for place, column in enumerate(chosen):
        if any(column is other for other in chosen[:place]):
            raise FileFault(f"would count column {quote(column.name)} twice", "column", "to name each once")
    return chosen


def _is_beside_the_point(column: Column, quantity: Quantity) -> bool:
    name = re.sub("temperature", "", words(column.name)) if quantity == "temperature" else words(column.name)
    return bool(re.search(OTHER_NAMES, name))


def _fits(column: Column, preamble: str, quantity: Quantity) -> bool:
    name, unit = words(column.name), stated_unit(column, preamble)
    if _is_beside_the_point(column, quantity):
        return False
    if unit and unit.kind != "share":
        return unit.kind in FITTING_KINDS[quantity]
    return bool(re.search(FITTING_NAMES[quantity], name))


def find_column(
    columns: Sequence[Column], wanted: str | int, option: str, choices: Sequence[Column]
) -> Column:
    """Find the column that the key `option` names. If there is none, the error lists `choices`."""
    matches = [] if isinstance(wanted, int) else _columns_named(columns, wanted, choices)
    if not matches and str(wanted).isdecimal():
        matches = [column for column in columns if str(column.position) == str(wanted)]
    if not matches:
        advice = f"to one of {listing(column.name for column in choices)}"
        raise FileFault(f"has no column {quote(str(wanted))}", option, advice)
    if len(matches) > 1:
        places = ", ".join(f"{column.position} for {quote(column.name)}" for column in matches[:LONGEST_LIST])
        advice = f"to a position: {places}" + (f", {OR_A_LIST}" if option == "column" else "")
        raise FileFault(f"has several columns named {quote(str(wanted))}", option, advice)
    return matches[0]


def _columns_named(columns: Sequence[Column], wanted: str, choices: Sequence[Column]) -> list[Column]:
    """Find the columns that best match a name.

    An exact match is tried first, then one that ignores case and punctuation, then one without the unit, and
    then one on the first words.
    """
    wanted = " ".join(unicodedata.normalize("NFKC", wanted).split())
    for form in (str, str.casefold, words):
        if matches := [column for column in columns if form(column.name) == form(wanted)]:
            return matches
    matches = [column for column in columns if words(wanted) in _short_names(column.name)]
    if matches or wanted.isdecimal():
        return matches
    return [column for column in choices if words(column.name).startswith(f"{words(wanted)} ")]


def _short_names(name: str) -> set[str]:
    short = {re.split(r"[(\[]", name)[0], re.sub(r"[(\[].*?[)\]]", " ", name)}
    for mark in re.finditer(r"[ _,]", name):
        if looks_like_unit(name[mark.end() :].replace("_", " ")):
            short.add(name[: mark.start()])
    return set(map(words, short)) - {""}


def _require_numeric(column: Column, numeric: list[Column], advice: str) -> Column:
    if all(column is not other for other in numeric):
        first = column.cells.index[0]
        cause = (
            f"column {quote(column.name)} does not hold numbers (line {first}: {quote(column.cells[first])})"
        )
        raise FileFault(cause, "column", advice)
    return column


def stated_unit(column: Column, preamble: str) -> Unit | None:
    """Find a column's unit in its name, in a column of units, or in a header line such as "Unit: MW"."""
    if unit := find_unit(column.name):
        return unit
    if column.units is not None and (unit := named_unit(column.units.mode().iloc[0])):
        return unit
    for subject in (rf"\b{re.escape(column.name)} in ", r"\b(?:units?|einheit|values in)[:=, ]+"):
        for said in re.findall(rf"{subject}([^\s,;]+)", preamble, re.IGNORECASE):
            if looks_like_unit(said.rstrip(".")):
                return find_unit(said)
    return None


def settle_unit(
    column: Column, unit_in_cells: Unit | None, preamble: str, given_name: str | None, notes: list[Note]
) -> Unit | None:
    stated = unit_in_cells or stated_unit(column, preamble)
    if given_name is None:
        return stated
    given = named_unit(unicodedata.normalize("NFKC", given_name))
    if given is None or given.kind == "other":
        raise FileFault(f"{quote(given_name)} is not a known unit", "unit", f"to one such as {UNIT_EXAMPLES}")
    if stated and (stated.kind, stated.factor) != (given.kind, given.factor):
        cause = f"gives column {quote(column.name)} in {stated.name}, but it was read as {given.name}"
        notes.append(Note(cause, "unit", ""))
    return given
