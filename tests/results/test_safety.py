"""Results survive kills, full disks, second runs and dying workers."""

import errno
import json
import subprocess
import sys
import time
from pathlib import Path

import pytest
from studies import CASES, COMMAND, SMALL_STUDY, assert_same_numbers

from derscen.results import folder as folder_module

FEWER_PATHS = ["--set", "validation.paths=30"]
LONG_TRAINING = [
    "--set",
    "sddp={stop: limit, max_iterations: 60, lanes: 2, forward_paths: 6, simulation_paths: 50}",
]


def contents(folder):
    return {
        path: path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file() and ".derscen" not in path.parts
    }


def start(*arguments):
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )


def wait_until(condition, process):
    deadline = time.monotonic() + 180
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def clean_long_run(cli, study_copy):
    cli("run-all", *SMALL_STUDY, *LONG_TRAINING, "--out", study_copy)
    return study_copy


@pytest.mark.slow
def test_a_killed_run_carries_on_to_the_clean_result(cli, clean_long_run, tmp_path):
    arguments = ["run-all", *SMALL_STUDY, *LONG_TRAINING, "--out", tmp_path / "killed"]
    process = start(*arguments, "--workers", 2)
    wait_until((tmp_path / "killed/.derscen/checkpoint.npz").exists, process)
    process.kill()
    process.communicate(timeout=60)  # returns only once the workers, who share the pipe, have gone too
    printed = cli(*arguments)
    assert "fit-wind is up to date" in printed.err and "carrying on from iteration" in printed.err
    assert_same_numbers(tmp_path / "killed", clean_long_run)


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_local_numbers(clean_long_run, tmp_path):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=0, host="127.0.0.1", processes=True, dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        homes = [tmp_path / name for name in ("a", "b")]
        workers = []
        try:
            for home in homes:
                home.mkdir()
                workers.append(
                    subprocess.Popen([*command, "--name", home.name], cwd=home, stderr=subprocess.DEVNULL)
                )
            client.wait_for_workers(2, timeout=120)
            (victim,) = (
                at for at, worker in client.scheduler_info()["workers"].items() if worker["name"] == "a"
            )
            out = tmp_path / "remote"
            process = start(
                "run-all",
                *SMALL_STUDY,
                *LONG_TRAINING,
                "--out",
                out,
                "--scheduler",
                cluster.scheduler_address,
            )
            workers.append(process)
            wait_until(
                lambda: (out / ".derscen/checkpoint.npz").exists() and client.processing()[victim], process
            )
            workers[0].kill()
            messages = process.communicate(timeout=300)[1]
            assert process.returncode == 0, messages
            assert len(client.scheduler_info()["workers"]) == 1
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert_same_numbers(out, clean_long_run)


@pytest.mark.slow
def test_two_runs_on_one_folder_take_turns(finished_study, tmp_path):
    processes = [start("run-all", *SMALL_STUDY, "--out", tmp_path, "--workers", 1) for _ in range(2)]
    messages = "".join(process.communicate(timeout=300)[1] for process in processes)
    assert [process.returncode for process in processes] == [0, 0] and messages.count("train-sddp done") == 1
    assert_same_numbers(tmp_path, finished_study)


@pytest.mark.parametrize("writes_allowed", [0, 3, 6])
def test_a_full_disk_leaves_earlier_results_whole(cli, study_copy, monkeypatch, writes_allowed):
    before, real, allowed = contents(study_copy), folder_module._write, iter(range(writes_allowed))

    def write(path, content):
        real(path, content[: len(content) // 2])
        if next(allowed, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(path, content)

    monkeypatch.setattr(folder_module, "_write", write)
    assert "No space left" in cli("validate", *SMALL_STUDY, *FEWER_PATHS, "--out", study_copy, code=1).err
    assert contents(study_copy) == before


@pytest.mark.parametrize("moves_allowed", [0, 3, 6])
@pytest.mark.usefixtures("without_drawing")
def test_a_commit_cut_short_is_finished_by_the_next_run(cli, study_copy, monkeypatch, moves_allowed):
    real, allowed = Path.replace, iter(range(moves_allowed))

    def move(path, target):
        if next(allowed, None) is None:
            raise OSError("as if killed")
        return real(path, target)

    with monkeypatch.context() as patched:
        patched.setattr(Path, "replace", move)
        cli("validate", *SMALL_STUDY, *FEWER_PATHS, "--out", study_copy, code=1)
    assert "validate is up to date" in cli("run-all", *SMALL_STUDY, *FEWER_PATHS, "--out", study_copy).err


@pytest.mark.parametrize("name", ["sddp/summary.parquet", "manifest.json", "sddp"])
def test_a_file_that_derscen_did_not_write_is_never_overwritten(cli, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    assert name in cli("train-sddp", CASES / "table1_given_ar1.yaml", "--out", tmp_path, code=2).err
    assert list(contents(tmp_path).values()) == [b"mine"]


@pytest.mark.usefixtures("without_drawing")
def test_a_result_that_the_user_changed_is_set_aside(cli, study_copy):
    for name in ("figure1.png", "notes.txt"):
        (study_copy / "figures" / name).write_text("mine")
    assert "kept as figure1.changed-1.png" in cli("run-all", *SMALL_STUDY, "--out", study_copy).err
    assert list(contents(study_copy).values()).count(b"mine") == 2


def test_results_of_a_later_format_are_refused(cli, study_copy):
    manifest = study_copy / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99}))
    assert "Upgrade derscen" in cli("run-all", *SMALL_STUDY, "--out", study_copy, code=2).err
