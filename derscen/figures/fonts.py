"""Find installed fonts for the characters that Matplotlib's own lacks."""

from contextlib import suppress

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

MISSING_FONT = (
    "No installed font has every character of the names, so the figures show boxes for some. "
    "Install one that has, such as Noto Sans CJK, and draw them again."
)


def families_with(codes: set[int]) -> list[str]:
    """Return installed font families that together cover as many of these characters as possible.

    The system is searched afresh, since Matplotlib's own list misses fonts installed after its first run.
    """
    families, paths = [], sorted(font_manager.findSystemFonts())
    for path in sorted(paths, key=lambda path: "regular" not in path.casefold()):
        with suppress(OSError, RuntimeError):  # skip damaged fonts and bitmap fonts
            font = FT2Font(path)
            found = {code for code in codes if font.get_char_index(code)}
            if found and not font.family_name.replace(" ", "").lstrip(".").startswith("LastResort"):
                font_manager.fontManager.addfont(path)
                families.append(font.family_name)
                codes = codes - found
        if not codes:
            break
    return families
