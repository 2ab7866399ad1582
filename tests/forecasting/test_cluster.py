from functools import partial

import pandas as pd
import pytest

import ssfactor as ssf
from ssfactor.cli._cluster import executor
from tests.forecasting.toys import Mortal, Warm, draw, run

pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SSFACTOR_CACHE", str(tmp_path_factory.mktemp("cache")))
        with executor(2, None) as client:
            yield client


def test_the_cluster_listens_on_loopback_only(client):
    def listening(dask_scheduler=None, dask_worker=None):
        server = dask_scheduler or dask_worker
        sockets = server.http_server._sockets.values()
        return {server.ip, *(socket.getsockname()[0] for socket in sockets)}

    found = [client.run_on_scheduler(listening), *client.run(listening).values()]
    assert found == [{"127.0.0.1"}] * 3


@pytest.mark.slow
def test_a_backtest_survives_a_killed_worker(client, tmp_path):
    result = run({"m": Mortal(str(tmp_path), 40)}, executor=client, checkpoint=tmp_path)
    assert (tmp_path / "died").exists()
    assert len(list(tmp_path.glob("block-*.json"))) == 3
    pd.testing.assert_frame_equal(result.records, run({"m": Warm()}).records, check_exact=True)


@pytest.mark.slow
def test_monte_carlo_survives_a_killed_worker(client, tmp_path):
    serial = ssf.monte_carlo(draw, 25, seed=3)
    assert len(set(serial)) == 25 and serial != ssf.monte_carlo(draw, 25)
    study = partial(draw, folder=tmp_path, fatal=serial[14][0])
    assert ssf.monte_carlo(study, 25, seed=3, executor=client) == serial
    assert (tmp_path / "died").exists()


def test_workers_that_were_restarted_keep_compiled_programs(client):
    def keeps():
        from ssfactor.compiling._store import folder_in_use

        return folder_in_use() is not None

    client.wait_for_workers(2, timeout=60)
    client.restart_workers(list(client.nthreads())[:1])
    assert list(client.run(keeps).values()) == [True, True]


@pytest.mark.slow
def test_a_worker_that_is_slow_to_restart_is_not_given_up():
    dask = pytest.importorskip("dask")
    hasty = dask.config.set({"distributed.deploy.lost-worker-timeout": "0s"})
    with hasty, executor(1, None) as client:
        client.restart_workers(list(client.nthreads()), timeout=60)
        assert len(client.cluster.workers) == 1
        assert client.submit(abs, -1).result(timeout=60) == 1
