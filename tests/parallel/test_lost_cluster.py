"""A cluster that falls apart ends the run with its cause, and the work that was finished is kept."""

import gc
import logging
import re
import time
from functools import partial
from operator import methodcaller

import pytest
from sites import known_site
from studies import write_config

from derscen.commands.runner import FolderScratch
from derscen.errors import DerscenError
from derscen.parallel import cluster, open_workers

pytestmark = pytest.mark.slow
LOSSES = [("worker", "lost its last worker, and no other came"), ("scheduler", "scheduler at .* was lost")]


@pytest.mark.parametrize(("lost", "cause"), LOSSES)
def test_a_backtest_says_what_was_lost_and_then_resumes(dask, cli, tmp_path, monkeypatch, lost, cause):
    command = ("backtest", write_config(tmp_path, known_site()), "--out", tmp_path / "out")
    save = FolderScratch.save

    def save_and_kill(*arguments):
        save(*arguments)
        getattr(dask, lost).kill()

    with monkeypatch.context() as patch:
        patch.setattr(cluster, "WORKER_WAIT_SECONDS", 2)
        patch.setattr(FolderScratch, "save", save_and_kill)
        printed = cli(*command, "--scheduler", dask.address, code=1).err
    assert re.match(f"error: .*{cause}", printed.splitlines()[-1]) and "Traceback" not in printed
    assert "carrying on from the progress" in cli(*command).err


@pytest.mark.parametrize(("lost", "cause"), LOSSES)
def test_a_team_says_what_was_lost(dask, monkeypatch, caplog, lost, cause):
    monkeypatch.setattr(logging.getLogger("distributed.client"), "handlers", [caplog.handler])
    monkeypatch.setattr(cluster, "WORKER_WAIT_SECONDS", 2)
    with (
        pytest.raises(DerscenError, match=cause),
        open_workers(scheduler=dask.address) as workers,
        workers.team([list]) as team,
    ):
        team([methodcaller("append", 1)])
        getattr(dask, lost).kill()
        team([list])
    gc.collect()  # an orphaned task logs its error only when it is collected
    assert not [record for record in caplog.records if record.levelno >= logging.ERROR]


def test_a_worker_that_comes_in_time_takes_over(dask, monkeypatch):
    replacements = []
    monkeypatch.setattr(cluster.logger, "warning", lambda *_: replacements.append(dask.start_worker()))
    with open_workers(scheduler=dask.address) as workers:
        dask.worker.kill()
        assert workers.run([partial(time.sleep, 0.1), partial(abs, -3)]) == [None, 3]
    assert len(replacements) == 1
