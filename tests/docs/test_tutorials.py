"""Every command and line of code in the tutorials, run as a reader would."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from studies import ROOT, table


def blocks(page, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL))


@pytest.mark.skipif(os.name != "posix", reason="the tutorial is written for a POSIX shell")
@pytest.mark.slow
def test_from_a_meter_file_to_a_cron_job(tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    script = blocks("tutorial.md", "sh")
    ran = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    assert "the best of 5 controllers" in ran.stdout and "is stale" in ran.stderr
    assert table(tmp_path / "results/site", "backtest/summary").set_index("method")["saving"]["sddp"] > 0
    assert json.loads((tmp_path / "set_points.json").read_text())["controller"] == "sddp"


def test_your_own_controller():
    names = {}
    exec(blocks("tutorial-python.md", "python"), names)
    costs, answer = names["result"].summary.set_index("method")["cost"], names["answer"]
    assert costs["hindsight"] < costs["mine"] < costs["passive"] == 0
    assert answer["storage_kw"] == names["own_answer"]["storage_kw"] == pytest.approx({"battery": -100})
    assert answer["stored_energy_value"]["battery"] < 0.15
    assert "around the forecast of price" in names["with_forecast"]["backtest/windows"]["model"][0]
