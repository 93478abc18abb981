"""MkDocs hooks. The README is the site's first page, and links to other files become plain text."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

README = Path(__file__).parents[1] / "README.md"


def on_files(files: Files, config: Any) -> Files:
    text = re.sub(r"\]\((?!docs/|http|#)", "](../", README.read_text(encoding="utf-8")).replace(
        "](docs/", "]("
    )
    files.append(File.generated(config, "index.md", content=text))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"\[([^\]]*)\]\((\.\./[^)]*|[^)]*\.py)\)", r"\1", markdown)
