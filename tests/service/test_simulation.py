import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_the_real_service_passes_a_few_days_with_kills_concurrent_calls_and_a_clock_change():
    command = [sys.executable, "-m", "benchmarks.service", "--days", "4"]
    ended = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    assert "lost: 0" in ended.stdout and "Memory of the worker" in ended.stdout
