"""MkDocs hooks, which make the manual work with no network and on a phone."""

import html
import json
import re
from pathlib import Path
from typing import Any

import ziamath
from mkdocs.structure.files import File, Files

README = Path(__file__).parents[2] / "README.md"
FONT_SIZE = 18  # any size will do, since each drawing is then measured in ems
MATH_SCALE = 1.08  # the letters of the math font are smaller than those of the text
SEARCH_SCRIPT = "assets/search-from-disk.js"
PHONE_CHARACTERS = 40  # a table that needs more is shown there as a list of rows


def on_config(config: Any) -> None:
    config.extra["polyfills"] = [SEARCH_SCRIPT]  # in place of a script that the theme would fetch
    ziamath.config.svg2 = False  # plain paths, since the ids of symbols would repeat within a page
    ziamath.config.precision = 2


def on_files(files: Files, config: Any) -> Files:
    """Make the README the first page. Its links to files outside the manual become plain text."""
    text = re.sub(r"\[([^\]]*)\]\((?!docs/|http|#)[^)]*\)", r"\1", README.read_text(encoding="utf-8"))
    files.append(File.generated(config, "index.md", content=text.replace("](docs/", "](")))

    # Browsers refuse to start a worker from a file on disk, but will start one from its text.
    worker = next(file for file in files if re.search(r"workers/search\..*\.js$", file.src_uri))
    script = Path(__file__).with_name("search-from-disk.js").read_text(encoding="utf-8")
    content = script.replace("WORKER_SOURCE", json.dumps(worker.content_string))
    files.append(File.generated(config, SEARCH_SCRIPT, content=content))
    return files


def on_page_content(page_html: str, **_: Any) -> str:
    page_html = re.sub(r'<(span|div) class="arithmatex">(.*?)</\1>', _typeset, page_html, flags=re.DOTALL)
    return re.sub(r"<table>.*?</table>", _labelled, page_html, flags=re.DOTALL)


def _typeset(match: re.Match[str]) -> str:
    """Draw an equation as SVG, which needs neither a script nor a font."""
    tag, tex = match[1], html.unescape(match[2].strip())[2:-2]
    drawing = ziamath.Latex(tex, size=FONT_SIZE, inline=tag == "span", color="currentColor")
    svg = drawing.svg()
    box = re.findall(r'viewBox="(.*?)"', svg)[0]
    _, top, width, height = (float(each) * MATH_SCALE / FONT_SIZE for each in box.split())
    style = f"width: {width:.2f}em; vertical-align: {-top - height:.2f}em"
    label = html.escape(tex.strip())
    opening = f'<svg role="img" aria-label="{label}" viewBox="{box}" style="{style}">'
    return f'<{tag} class="equation">{opening}{svg.partition(">")[2]}</{tag}>'


def _labelled(match: re.Match[str]) -> str:
    """Give each cell of a wide table its column's name, for the layout on a phone."""
    rows = [re.findall(r"<t[hd].*?>(.*?)</t[hd]>", row, re.DOTALL) for row in match[0].split("</tr>")[:-1]]
    texts = [[html.unescape(re.sub(r"<.*?>", "", cell)) for cell in row] for row in rows]
    widths = [
        max(*map(len, heading.split() or [""]), *map(len, cells))
        for heading, *cells in zip(*texts, strict=True)
    ]
    if sum(widths) + 3 * len(widths) <= PHONE_CHARACTERS:
        return match[0]
    labels = iter(texts[0] * (len(texts) - 1))
    table = re.sub(r"<td", lambda _: f'<td data-label="{html.escape(next(labels))}"', match[0])
    return table.replace("<table>", f'<table data-columns="{len(widths)}">')
