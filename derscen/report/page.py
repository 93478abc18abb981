"""The report as one HTML page that needs no network and no other file."""

import base64
import hashlib
from importlib.resources import files

import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined

from derscen.report.content import Report, ReportSection

_POLICY = "default-src 'none'; base-uri 'none'; form-action 'none'; img-src data:; style-src 'unsafe-inline'"


def report_page(report: Report) -> str:
    scripts = _scripts(report.sections)
    hashes = " ".join(f"'sha256-{_base64(hashlib.sha256(script.encode()).digest())}'" for script in scripts)
    templates = Environment(
        loader=PackageLoader("derscen.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["base64"] = _base64
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates.get_template("page.html").render(
        report=report,
        policy=f"{_POLICY}; script-src {hashes}" if scripts else _POLICY,  # only these very scripts may run
        scripts=scripts,
        config=yaml.safe_dump(
            report.latest.config, sort_keys=False, allow_unicode=True, default_flow_style=None
        ),
    )


def _scripts(sections: list[ReportSection]) -> list[str]:
    """Read the scripts in text mode. It normalises line endings, as a browser does before checking a hash."""
    own = files("derscen.report")
    has_charts, has_graphs = any(each.charts for each in sections), any(each.graphs for each in sections)
    scripts = (
        (own / "sorting.js", any(table.is_sortable for each in sections for table in each.tables)),
        (files("plotly") / "package_data" / "plotly.min.js", has_charts or has_graphs),
        (own / "graphs.js", has_graphs),
        (own / "charts.js", has_charts),
    )
    return [path.read_text(encoding="utf-8") for path, is_needed in scripts if is_needed]


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()
