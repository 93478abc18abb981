import os

# Before NumPy loads, as the command line does. Threaded BLAS only makes parallel tests wait for each other.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest
from studies import COMMAND, SMALL_STUDY

from derscen.cli import main
from derscen.parallel import cluster

BROWSER_FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]


@pytest.fixture(scope="session")
def real_data():
    """The folder of third-party data files, which may not be shipped with the project."""
    folder = os.environ.get("DERSCEN_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip(
            "set DERSCEN_TEST_DATA to the folder of real data files (see docs/reference/data-sources.md)"
        )
    return Path(folder).resolve()


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run a command in this process, and check its exit code. Returns what it printed."""

    def run(*arguments, code=0):
        arguments = [str(argument) for argument in arguments]
        takes_workers = arguments[0] not in ("init", "inspect", "serve") and not arguments[0].startswith("-")
        if takes_workers and not {"--workers", "--scheduler"} & set(arguments):
            arguments += ["--workers", "1"]
        monkeypatch.setattr(sys, "argv", ["derscen", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        assert (ended.value.code or 0) == code, printed.err
        return printed

    return run


@pytest.fixture(scope="session")
def finished_study(tmp_path_factory):
    """The results folder of a clean run of the small study. Copy it before changing it."""
    folder = tmp_path_factory.mktemp("finished") / "out"
    subprocess.run([*COMMAND, "run-all", *SMALL_STUDY, "--out", folder, "--workers", "1", "-q"], check=True)
    return folder


@pytest.fixture
def without_drawing(monkeypatch):
    """For tests that never look at a figure, since drawing is most of a small study's time."""

    def draw_figure(name, *_):
        return {f"figures/{name}.{ending}": name.encode() for ending in ("png", "pdf")}, []

    monkeypatch.setattr("derscen.paper.stages.plot.draw_figure", draw_figure)


@pytest.fixture
def study_copy(finished_study, tmp_path):
    return shutil.copytree(finished_study, tmp_path / "out")


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="install playwright to drive a browser")
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not found:
        pytest.skip("put chromium on the PATH to test the pages in a browser")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=found, args=BROWSER_FLAGS)


@pytest.fixture
def dask(tmp_path, monkeypatch):
    """A scheduler and one worker, in processes of their own so that they can be killed."""
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 3)
    with ExitStack() as processes:

        def start(program, *arguments):
            command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *arguments]
            local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = processes.enter_context(
                subprocess.Popen(command + local, cwd=tmp_path, stderr=subprocess.PIPE, text=True)
            )
            processes.callback(process.kill)
            return process

        def start_worker():
            worker = start("worker", address, "--no-nanny", "--nthreads", "1")
            next(line for line in worker.stderr if "Registered to" in line)
            return worker

        scheduler = start("scheduler", "--port", "0")
        address = next(line for line in scheduler.stderr if "Scheduler at" in line).split()[-1]
        yield SimpleNamespace(
            address=address, scheduler=scheduler, worker=start_worker(), start_worker=start_worker
        )
