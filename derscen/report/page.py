"""The report as one HTML page that needs no network and no other file."""

import base64
import hashlib
from importlib.resources import files

import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined

from derscen.report.content import Report

_POLICY = "default-src 'none'; base-uri 'none'; form-action 'none'; img-src data:; style-src 'unsafe-inline'"


def report_page(report: Report) -> str:
    scripts = _chart_scripts() if any(section.charts for section in report.sections) else []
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


def _chart_scripts() -> list[str]:
    """Read the scripts in text mode. It normalises line endings, as a browser does before checking a hash."""
    paths = files("plotly") / "package_data" / "plotly.min.js", files("derscen.report") / "charts.js"
    return [path.read_text(encoding="utf-8") for path in paths]


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()
