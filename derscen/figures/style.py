"""The style that all figures share, and their rendering to PNG and PDF."""

import io
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure

from derscen.figures.colours import PALETTE, VERMILION
from derscen.figures.fonts import MISSING_FONT, families_with

MARKERS = "osD^vP"

_STYLE = {
    "figure.figsize": (6.4, 3.6),
    "figure.constrained_layout.use": True,
    "savefig.dpi": 200,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#E4E4E4",
    "legend.frameon": False,
    "lines.markersize": 4,
    "lines.linewidth": 1.3,
    "errorbar.capsize": 2.5,
    "date.converter": "concise",
    "pdf.fonttype": 42,
    "text.parse_math": False,  # names are the user's own text, and `$` is a currency
}
_MISSING_GLYPH = re.compile(r"Glyph (\d+) .*missing")  # Matplotlib reports this only as a warning
_TIMELESS = {"png": {"Software": None}, "pdf": {"CreationDate": None}}


@dataclass(frozen=True)
class Look:
    currency: str
    synthetic: bool


Drawing = Callable[[Figure, Look], None]


def render(
    name: str,
    draw: Drawing,
    look: Look,
    formats: Sequence[str] = ("png", "pdf"),
    warn: Callable[[str], None] = warnings.warn,
) -> dict[str, bytes]:
    """Draw a figure and return its files, each named `name` plus the format's extension."""
    files, missing = _drawn(draw, look, formats, [])
    if missing and (fallbacks := families_with(missing)):
        files, missing = _drawn(draw, look, formats, fallbacks)
    if missing:
        warn(MISSING_FONT)
    return {f"{name}.{ending}": content for ending, content in files.items()}


def _drawn(
    draw: Drawing, look: Look, formats: Sequence[str], fallback_fonts: list[str]
) -> tuple[dict[str, bytes], set[int]]:
    """Return the files by extension, and the codes of the characters that no font had."""
    files, fonts = {}, {"font.family": ["sans-serif", *fallback_fonts]}
    with style.context(["default", _STYLE, fonts]), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _MISSING_GLYPH.pattern)
        # A very long name should not bury the run's real warnings.
        warnings.filterwarnings(
            "ignore", "constrained_layout not applied|Matplotlib currently does not support"
        )
        figure = Figure()
        draw(figure, look)
        if look.synthetic:
            figure.suptitle("Synthetic data", x=0.995, ha="right", fontsize=8, color=VERMILION)
        for ending in formats:
            buffer = io.BytesIO()
            figure.savefig(buffer, format=ending, metadata=_TIMELESS[ending])
            figure.set_layout_engine("none")  # reuse the layout, which takes half of the drawing time
            files[ending] = buffer.getvalue()
    missing = set()
    for warning in caught:
        if glyph := _MISSING_GLYPH.match(str(warning.message)):
            missing.add(int(glyph[1]))
        else:
            warnings.warn(warning.message, stacklevel=1)
    return files, missing


def legend(axes: Any, handles: dict[str, Any], **options: Any) -> None:
    """Add a legend with explicit labels. Otherwise Matplotlib hides names that begin with an underscore."""
    axes.legend(list(handles.values()), list(handles), **options)


def series_style(index: int) -> dict[str, Any]:
    return {"color": PALETTE[index % len(PALETTE)], "marker": MARKERS[index % len(MARKERS)]}
