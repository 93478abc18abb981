"""Members keep their state on their workers, and failures there reach the caller."""

import os
from functools import partial
from operator import methodcaller
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from derscen.errors import DerscenError
from derscen.parallel import LocalWorkers, cluster, open_workers

LISTS = [partial(list, [number]) for number in range(3)]
GROWN = [[0, 7], [1, 8], [2, 9]]


def grow(team):
    team([methodcaller("append", number) for number in (7, 8, 9)])


def test_local_members_keep_their_state_and_raise_their_own_errors():
    with LocalWorkers(2) as workers, workers.team(LISTS) as team:
        grow(team)
        assert team([list] * 3) == GROWN
        with pytest.raises(ValueError, match="not in list"):
            team([list, methodcaller("remove", 0), list])


class Fatal:
    """Ends the process that unpickles it."""

    def __reduce__(self):
        return os._exit, (1,)


@pytest.mark.parametrize("builders", [LISTS, [list, Fatal(), list]], ids=["in a call", "at the start"])
def test_a_local_worker_that_dies_is_reported(builders):
    with (
        pytest.raises(DerscenError, match="worker process died"),
        LocalWorkers(2) as workers,
        workers.team(builders) as team,
    ):
        team([list, Fatal(), list])


def test_a_cluster_rebuilds_lost_members_and_keeps_none_afterwards():
    from distributed import LocalCluster

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            protocol="tcp://",
            processes=False,  # so that this process sees the workers' members
            dashboard_address="127.0.0.1:0",
        ) as scheduler,
        open_workers(scheduler=scheduler.scheduler_address) as workers,
    ):
        with workers.team(LISTS) as team:
            grow(team)
            cluster._members.popitem()
            assert team([list] * 3) == GROWN
        assert not cluster._members


def test_windows_gets_no_more_workers_than_its_pools_allow(monkeypatch):
    sizes = []
    monkeypatch.setattr("derscen.parallel.local.sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(
        "derscen.parallel.local.ProcessPoolExecutor", lambda size, *_, **__: sizes.append(size) or Mock()
    )
    with LocalWorkers(128) as workers:
        workers.prepare(list, 1)
    assert sizes == [61]
