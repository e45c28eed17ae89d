"""Real worker processes on the loopback interface."""

import os
import signal
from functools import partial

import distributed
import joblib
import pytest
from pandas.testing import assert_frame_equal

import truncreg as tr
from truncreg.inference.parallel import run_tasks

# Dask's own sockets and threads may outlive the cluster by a moment.
pytestmark = [
    pytest.mark.filterwarnings("ignore::ResourceWarning"),
    pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning"),
]
LOCAL = {
    "host": "127.0.0.1",
    "threads_per_worker": 1,
    "dashboard_address": None,
    "worker_dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(n_workers=2, **LOCAL) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def analyses():
    data = tr.simulate.vakulenko_lagun(200, rng=0)
    model = tr.CoxIPW.from_formula(data.attrs["formula"], data)
    design = partial(tr.simulate.rennert_xie, 80)
    return [
        model.fit(cov_type="bootstrap", n_boot=40, rng=1, progress=False).bootstrap_params,
        model.fit().sensitivity([0, 0.01, 0.02], progress=False).summary_frame(),
        tr.simulate.study(design, {"EM": tr.CoxEM}, 8, rng=1, progress=False),
    ]


def test_the_numbers_equal_the_local_ones_and_the_data_go_once(client, monkeypatch):
    sent, scatter = [], client.scatter
    monkeypatch.setattr(client, "scatter", lambda *a, **k: sent.append(1) or scatter(*a, **k))
    with joblib.parallel_config(backend="dask"):
        remote = analyses()
        workers = run_tasks(lambda number: os.getpid(), 16, None, False, "")
    assert len(sent) == 4
    assert set(workers) <= set(client.run(os.getpid).values())
    for first, second in zip(remote, analyses(), strict=True):
        assert_frame_equal(first, second, check_exact=True)


def worker_name(number):
    return distributed.get_worker().name


def test_joblib_s_options_count(client):
    for name in (0, 1):
        with joblib.parallel_config(backend="dask", workers=[name]):
            assert set(run_tasks(worker_name, 16, None, False, "")) == {name}
            nested = run_tasks(
                lambda k: run_tasks(worker_name, 4, None, False, ""), 4, -1, False, ""
            )
            assert nested == [[name] * 4] * 4
    with joblib.parallel_config(backend="dask", n_jobs=1):
        assert run_tasks(lambda number: os.getpid(), 2, None, False, "") == [os.getpid()] * 2


def test_calls_within_more_tasks_than_workers_finish(client):
    def powers(base):
        return run_tasks(lambda k: base**k, 3, -1, False, "")

    expected = [[1, base, base**2] for base in range(6)]
    with joblib.parallel_config(backend="dask"):
        assert joblib.Parallel(timeout=60)(map(joblib.delayed(powers), range(6))) == expected
        assert run_tasks(powers, 6, None, False, "") == expected


def test_a_task_s_error_is_raised(client):
    with joblib.parallel_config(backend="dask"), pytest.raises(ZeroDivisionError):
        run_tasks(lambda number: 1 / number, 8, None, False, "")


def test_a_failure_outside_the_task_is_raised(client, monkeypatch):
    submit = client.submit
    monkeypatch.setattr(client, "submit", lambda *args, key, **named: submit(int, "lost", key=key))
    with joblib.parallel_config(backend="dask"), pytest.raises(ValueError, match="lost"):
        run_tasks(abs, 8, None, False, "")


def test_an_adaptive_cluster_starts_and_does_the_work():
    with (
        distributed.LocalCluster(n_workers=0, **LOCAL) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=600)
        with joblib.parallel_config(backend="dask", client=client, wait_for_workers_timeout=60):
            workers = run_tasks(lambda number: os.getpid(), 4, None, False, "")
        assert set(workers) == set(client.run(os.getpid).values())


def test_a_worker_may_end_midway(client, tmp_path):
    flag, parent = str(tmp_path / "ended"), os.getpid()

    def design(rng):
        data = tr.simulate.rennert_xie(80, rng=rng)
        if os.getpid() != parent and data.z1[0] > 4:
            try:
                open(flag, "x").close()
                os.kill(os.getpid(), signal.SIGKILL)  # this test's own worker, once
            except FileExistsError:
                pass
        return data

    study = partial(tr.simulate.study, design, {"EM": tr.CoxEM}, 40, rng=1, progress=False)
    with joblib.parallel_config(backend="dask"):
        remote = study()
    assert os.path.exists(flag)
    assert_frame_equal(remote, study(), check_exact=True)
