"""One look for every figure, and turning a drawing into files."""

import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct with any colour vision.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
GREY, INK = "#8C8C8C", "#222222"
PALETTE = (VERMILION, ORANGE, GREEN, PURPLE, SKY, BLUE)
MARKERS = "osD^vP"
METHOD_COLOURS = {"sddp": BLUE, "deterministic": ORANGE, "passive": GREY, "hindsight": GREEN}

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
_TIMELESS = {"png": {"Software": None}, "pdf": {"CreationDate": None}}


@dataclass(frozen=True)
class Look:
    currency: str
    synthetic: bool


Drawing = Callable[[Figure, Look], None]


def render(name: str, draw: Drawing, look: Look, formats: Sequence[str] = ("png", "pdf")) -> dict[str, bytes]:
    """The figure's files, by `name` plus each format's ending."""
    files = {}
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        # A very long name, or one in a script that the font lacks, should not bury the run's real warnings.
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        figure = Figure()
        draw(figure, look)
        if look.synthetic:
            figure.suptitle("Synthetic data", x=0.995, ha="right", fontsize=8, color=VERMILION)
        for ending in formats:
            buffer = io.BytesIO()
            figure.savefig(buffer, format=ending, metadata=_TIMELESS[ending])
            figure.set_layout_engine("none")  # the layout is settled, and finding it is half the time
            files[f"{name}.{ending}"] = buffer.getvalue()
    return files


def legend(axes: Any, handles: dict[str, Any], **options: Any) -> None:
    """With explicit labels, because Matplotlib would hide a name that begins with an underscore."""
    axes.legend(list(handles.values()), list(handles), **options)


def series_style(index: int) -> dict[str, Any]:
    return {"color": PALETTE[index % len(PALETTE)], "marker": MARKERS[index % len(MARKERS)]}
