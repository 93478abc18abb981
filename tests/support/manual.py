"""Run a page of the manual as a reader would. docs/contributing.md gives the rules for its code blocks."""

import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pytest
from studies import ROOT

DOCS = ROOT / "docs"
_BLOCK = re.compile(r'(<!--[^\n]*-->\n)?^```(\w+)(?: title="([^"]*)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
_NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?")
PAGE_SECONDS = 600


def blocks(page):
    return [
        SimpleNamespace(is_excused=bool(comment), language=language, title=title, code=code)
        for comment, language, title, code in _BLOCK.findall((DOCS / page).read_text(encoding="utf-8"))
    ]


def script_of(page):
    steps, python, saved = [], "", set()
    for block in blocks(page):
        if block.title:
            redirection = ">>" if block.title in saved else ">"
            steps.append(f"cat {redirection} {block.title} <<'FILE'\n{block.code}FILE")
            saved.add(block.title)
        elif block.language == "sh" and not block.is_excused:
            steps.append(block.code)
        elif block.language == "python":
            python += block.code
    return "\n".join([*steps, f"python - <<'PYTHON'\n{python}PYTHON"])


def run(script, folder):
    """Return all that a shell script prints. Its ports are changed to free ones, and nothing outlives it."""
    for port in ("8040", "8786"):
        with socket.create_server(("127.0.0.1", 0)) as free:
            script = re.sub(rf"(?<=[: ]){port}\b", str(free.getsockname()[1]), script)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment, log = os.environ | {"PATH": path, "COLUMNS": "200"}, folder / "printed.log"
    with log.open("w") as printed:
        shell = subprocess.Popen(
            ["sh", "-ec", script],
            cwd=folder,
            env=environment,
            stdout=printed,
            stderr=printed,
            start_new_session=True,
        )
        try:
            code = shell.wait(PAGE_SECONDS)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    assert code == 0, log.read_text()
    return log.read_text()


def assert_shown(expected, printed):
    """Lines may wrap elsewhere, and a number may differ slightly on another machine."""
    words = [_NUMBER.pattern.join(map(re.escape, _NUMBER.split(word))) for word in expected.split()]
    found = [_numbers(match[0]) for match in re.finditer(r"\s+".join(words), printed)]
    assert pytest.approx(_numbers(expected), rel=0.02, abs=0.011) in found, (
        f"{expected}\nis not in\n{printed}"
    )


def _numbers(text):
    return [float(each.replace(",", "")) for each in _NUMBER.findall(text)]
