"""Numbers as people write them: either decimal mark, thousands marks, and marks for missing values."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from derscen.series.grid import Column
from derscen.series.notes import BadRows, FileFault, Note, counted

NUMBER = r"[-+]?[£€$]?[-+]?(?:\d[\d.,' ]*|[.,]\d+)(?:[eE][-+]?\d+)?"
UNIT = r"(?:[£€$]|[A-Za-z]{1,4})?/[kKM]W[hH]|[%£€$]|[kKMG]?W[hH]?|° ?[CF]"
AMOUNT = rf"(?:[£€$] )?{NUMBER} ?(?:{UNIT})?"
QUANTITY = rf"{AMOUNT}-?|\({AMOUNT}\)"  # accounts write a negative amount in brackets, or with its sign last
MISSING = (
    r"(?i:|-+|\?|\.|\*+|x|n[/.]?[ae]\.?|-?nan|nat|null|none|missing|unavailable|unknown|no ?data|<na>"
    r"|[-+]?inf(?:inity)?|#\D.*)"
)
SENTINELS = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0)
LARGEST = 1e15  # binary formats use larger numbers to mark a missing value
MARK_NAMES = {".": "point", ",": "comma"}
THOUSANDS_MARKS = {".": "[,' ]", ",": "[.' ]"}


def _spelling(decimal: str) -> str:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{THOUSANDS_MARKS[decimal]}\d{{3}})+"
    number = rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    return number.replace(r"\d", "[0-9]")  # the digits of other scripts cannot be converted


def read_numbers(
    column: Column, others: Iterable[Column], decimal: str | None, separator: str | None, notes: list[Note]
) -> tuple[np.ndarray, pd.Series]:
    """Parse a column.

    Return its values, with NaN for missing ones, and the unit of each cell that has one.
    """
    values = pd.Series(np.nan, column.cells.index) if column.stored is None else column.stored.copy()
    texts, units = _without_marks(_written(column))
    fits = _fits(texts)
    if (unreadable := ~(fits["."] | fits[","])).any():
        cause = f"{column.cite(unreadable.idxmax())} is not a number"
        BadRows(cause, texts.index[unreadable], "Correct it, or leave the cell empty").excuse(
            len(values), notes
        )
        texts, fits = texts[~unreadable], {mark: fit[~unreadable] for mark, fit in fits.items()}

    decimal = decimal or _settle_decimal(column, texts, fits, others, separator, notes)
    if not fits[decimal].all():
        cause = f"{column.cite(fits[decimal].idxmin())} is not a number with a decimal {MARK_NAMES[decimal]}"
        fault = BadRows(cause, texts.index[~fits[decimal]])
        fault.settled_by("decimal", "to the mark in use, and write every number with it")
        fault.excuse(len(values), notes, may_be_a_sign=True)
        texts = texts[fits[decimal]]
    plain = texts.str.replace(THOUSANDS_MARKS[decimal], "", regex=True).str.replace(",", ".")
    values[texts.index] = plain.str.removeprefix("+").astype("float64[pyarrow]").to_numpy(float)
    values[np.isinf(values)] = np.nan
    if (is_huge := values.abs() > LARGEST).any():
        BadRows(
            f"{column.cite(is_huge.idxmax())} is too large to be a reading", values.index[is_huge]
        ).excuse(len(values), notes)
        values[is_huge] = np.nan
    return _without_sentinels(column, values, notes).to_numpy(), units


def _written(column: Column) -> pd.Series:
    """Return the cells that need parsing: those that are neither missing nor stored as numbers."""
    texts = column.cells if column.stored is None else column.cells[column.stored.isna()]
    return texts[~texts.str.fullmatch(MISSING)]


def _without_marks(texts: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Split cells into bare numbers, with any minus sign moved to the front, and their units."""
    is_marked = texts.str.contains(r"[%£€$W°(]|-$")
    if not is_marked.any():
        return texts, texts[is_marked]
    is_marked &= texts.str.fullmatch(QUANTITY)
    signed = texts[is_marked].str.replace(r"^\((.*)\)$|^(.*)-$", r"-\1\2", regex=True)
    units = signed.str.replace(r"[eE][-+]?\d+|[-+\d.,' ]", "", regex=True)
    return texts.mask(
        is_marked, signed.str.replace(UNIT, "", regex=True).str.replace(r"^(-?) +| +$", r"\1", regex=True)
    ), units[units != ""]


def _fits(texts: pd.Series) -> dict[str, pd.Series]:
    return {mark: texts.str.fullmatch(_spelling(mark)) for mark in MARK_NAMES}


def _votes(fits: dict[str, pd.Series]) -> dict[str, int]:
    """Count, for each decimal mark, the cells that can be read only with that mark."""
    return {".": int((fits["."] & ~fits[","]).sum()), ",": int((fits[","] & ~fits["."]).sum())}


def _settle_decimal(
    column: Column,
    texts: pd.Series,
    fits: dict[str, pd.Series],
    others: Iterable[Column],
    separator: str | None,
    notes: list[Note],
) -> str:
    votes = _votes(fits)
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    marked = texts[texts.str.contains("[.,]")]
    if marked.empty:
        return "."

    # Every mark is followed by three digits, as in 1.234, so the column alone cannot tell.
    seen = {mark for other in others for mark, count in _votes(_fits(_written(other))).items() if count}
    if len(seen) == 1:
        return seen.pop()
    cause = f"{column.cite(marked.index[0])} may have a decimal mark or a thousands mark"
    if not marked.str.contains(",").any():
        if separator == ",":
            return "."
        if separator != ";" and len(marked) == len(texts):
            notes.append(Note(f"{cause}, and was read with a decimal point", "decimal", "to '.' or ','"))
            return "."
    raise FileFault(cause, "decimal", "to the decimal mark, '.' or ','")


def _without_sentinels(column: Column, values: pd.Series, notes: list[Note]) -> pd.Series:
    """Treat codes such as -999 as missing values, unless other values are also far below zero."""
    is_sentinel = values.isin(SENTINELS)
    if not is_sentinel.any() or (values[~is_sentinel] < -100).any():
        return values
    cause = f"took {counted(is_sentinel.sum(), 'value')} as missing, from {column.cite(is_sentinel.idxmax())}"
    notes.append(Note(cause, "file", ""))
    return values.mask(is_sentinel)
