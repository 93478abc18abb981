"""What reaches stderr, or an application's own log handlers, at each verbosity."""

import io
import logging
import pickle
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Barrier

import pytest
from studies import CASES, table

import derscen
from derscen.cli.commands import app
from derscen.commands.terminal import library_logging
from derscen.sddp import training

CONFIG = CASES / "table1_given_ar1.yaml"
CUT_SHORT = {"sddp.max_iterations": 2}  # training then warns that it stopped at its limit
ARGUMENTS = [CONFIG, "--set", "sddp.max_iterations=2"]
logger = logging.getLogger("derscen.any_module")


@contextmanager
def root_handlers(*handlers):
    """Replace pytest's handlers, which would count as an application's."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(logging.root, "handlers", list(handlers))
        yield


def kinds_of(text):
    """The kinds of line in a training's messages, in order and without repeats in a row."""
    kinds = [re.match(r"debug|warning|error|train-sddp done|results|", line)[0] for line in text.splitlines()]
    kinds = [kind for kind in kinds if kind]  # progress appears only on a slow machine
    return [kind for kind, before in zip(kinds, [None, *kinds], strict=False) if kind != before]


@pytest.mark.parametrize(
    ("flags", "kinds"),
    [
        (["-q"], ["warning"]),
        ([], ["train-sddp done", "warning", "results"]),
        (["-v"], ["debug", "train-sddp done", "warning", "results"]),
    ],
)
def test_each_verbosity_shows_its_own_lines(cli, tmp_path, flags, kinds):
    with root_handlers(logging.StreamHandler(root_stream := io.StringIO())):
        printed = cli("train-sddp", *ARGUMENTS, "--out", tmp_path, *flags)
    assert kinds_of(printed.err) == kinds and "lower bound" in printed.out and not root_stream.getvalue()
    package = logging.getLogger("derscen")
    assert (package.level, package.propagate, package.handlers) == (logging.NOTSET, True, [])


def test_the_training_log_matches_the_stored_results_and_leaves_out_the_warm_up(cli, tmp_path):
    training.load_engine.cache_clear()
    log = cli("train-sddp", CONFIG, "--out", tmp_path, "--verbose").err
    stored = table(tmp_path, "sddp/convergence").groupby("iteration").mean()
    lines = re.findall(r"debug: iteration (\d+): lower bound (\S+), simulated cost (\S+) ± \S+, \S+ s\n", log)
    numbers, bounds, costs = ([float(text) for text in column] for column in zip(*lines, strict=True))
    assert numbers == list(stored.index)
    assert bounds == pytest.approx(list(stored["lower_bound"]), rel=1e-5)
    assert costs == pytest.approx(list(stored["simulated_cost"]), rel=1e-5)
    checks = [int(number) for number in re.findall(r"debug: check after iteration (\d+): gap ", log)]
    assert checks[0] > 1 and checks[-1] == len(stored)
    assert re.search(rf"debug: stopped after {len(stored)} iterations and \S+ s: converged\n", log)


def test_no_training_log_is_composed_unless_it_is_shown(cli, tmp_path, monkeypatch):
    for name in ("_describe_iteration", "_describe_check"):
        monkeypatch.setattr(training, name, lambda *_: pytest.fail("a line was composed"))
    cli("train-sddp", *ARGUMENTS, "--out", tmp_path)


@pytest.mark.parametrize("command", [each.name or each.callback.__name__ for each in app.registered_commands])
def test_verbose_adds_the_traceback_to_every_commands_error(cli, tmp_path, command):
    (tmp_path / "100%s").touch()  # too empty for a config or for data, and in the way of a folder
    arguments = [command, tmp_path / "100%s", *(["--state", "-"] if command == "decide" else [])]
    plain, verbose = (cli(*arguments, *flags, code=2).err for flags in ([], ["-v"]))
    assert all(line.startswith("error: ") for line in plain.splitlines()) and plain
    assert "Traceback (most recent call last)" in verbose and verbose.endswith(plain)


def test_verbose_with_quiet_is_refused(cli):
    printed = cli("check", CONFIG, "-v", "-q", code=2)
    assert printed.err == "error: --verbose and --quiet exclude each other. Drop one of them.\n"


@pytest.mark.parametrize(("quiet", "kinds"), [(True, ["warning"]), (False, ["train-sddp done", "warning"])])
def test_a_study_prints_to_stderr_and_warns_once(capsys, tmp_path, quiet, kinds):
    study = derscen.Study.load(CONFIG, CUT_SHORT, out=tmp_path, quiet=quiet)
    with root_handlers():
        warnings = study.run("train-sddp").warnings
        first = capsys.readouterr().err
        study.run("train-sddp")
    assert kinds_of(first) == kinds and all(f"warning: {warning}\n" in first for warning in warnings)
    assert "warning" not in capsys.readouterr().err
    assert logging.getLogger("derscen").level == logging.NOTSET


def test_a_study_can_be_sent_to_another_process(tmp_path):
    assert pickle.loads(pickle.dumps(derscen.Study.load(CONFIG, out=tmp_path)))


@pytest.mark.parametrize("quiet", [True, False])
def test_an_application_gets_each_record_once_through_its_own_handler(quiet):
    script = (
        "import logging, derscen; logging.basicConfig(format='app %(levelname)s %(message)s'); "
        f"derscen.Study.load({str(CONFIG)!r}, {CUT_SHORT}, quiet={quiet}).run('train-sddp')"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    lines = done.stderr.splitlines()
    assert len(lines) == len(set(lines))
    assert {" ".join(line.split()[:2]) for line in lines} == {"app WARNING", *([] if quiet else ["app INFO"])}


def test_notes_reach_stderr_when_the_applications_handler_takes_only_warnings(capsys):
    handler = logging.StreamHandler(stream := io.StringIO())
    handler.setLevel(logging.WARNING)
    with root_handlers(handler), library_logging(False, set()):
        logger.info("50% done")
        logger.warning("careful")
    assert (capsys.readouterr().err, stream.getvalue()) == ("50% done\n", "careful\n")


def test_studies_in_two_threads_or_inside_each_other_print_each_message_once(capsys):
    both = Barrier(2, timeout=60)

    def warn(name):
        with library_logging(True, set()), library_logging(True, set()):
            both.wait()
            logger.warning(name)
            both.wait()

    with root_handlers(), ThreadPoolExecutor(2) as pool:
        list(pool.map(warn, ["first", "second"]))
    printed = capsys.readouterr().err
    assert printed.count("warning: first") == printed.count("warning: second") == 1
