import socket
from functools import partial

import pytest
from distributed import LocalCluster

from drivers.errors import BenchError, InputError
from hil import parallel
from hil.parallel import Workers
from tests.support.jobs import die_on_three, square, square_but_die_once

SQUARES = [0, 1, 4, 9, 16, 25]


def loopback_cluster(n_workers):
    return LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


@pytest.mark.parametrize("jobs", [1, 3])
def test_results_come_in_order_with_progress(jobs):
    seen = []
    assert Workers(jobs).map(square, range(6), lambda *step: seen.append(step)) == SQUARES
    assert seen == [(done, 6) for done in range(1, 7)]


def test_a_dead_process_changes_nothing(tmp_path):
    flag = tmp_path / "died"
    assert Workers(2).map(partial(square_but_die_once, flag=flag), range(6)) == SQUARES
    assert flag.exists()


def test_an_item_that_always_kills_is_named():
    with pytest.raises(BenchError, match="died on 3"):
        Workers(2).map(die_on_three, [3, 4])


def test_the_functions_own_error_comes_through():
    with pytest.raises(ValueError, match="'x'"):
        Workers(2).map(int, ["1", "x"])


def test_a_dead_dask_worker_changes_nothing(tmp_path):
    flag = tmp_path / "died"
    with loopback_cluster(2) as cluster:
        workers = Workers(scheduler=cluster.scheduler_address)
        assert workers.map(partial(square_but_die_once, flag=flag), range(6)) == SQUARES
    assert flag.exists()


def test_a_cluster_without_workers_is_an_error_and_not_a_hang(monkeypatch):
    with loopback_cluster(0) as cluster:
        monkeypatch.setattr(parallel, "_CONNECT_TIMEOUT_S", 1.5)
        with pytest.raises(BenchError, match="no workers"):
            Workers(scheduler=cluster.scheduler_address).map(square, [1])


def test_an_absent_scheduler_is_bad_input(monkeypatch):
    monkeypatch.setattr(parallel, "_CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as ours:  # Bound and not listening, so nobody else can be there.
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler"):
            Workers(scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}").map(square, [1])


@pytest.mark.parametrize("settings", [{"jobs": 0}, {"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}])
def test_contradictory_settings_are_refused(settings):
    with pytest.raises(InputError, match="--jobs"):
        Workers(**settings)
