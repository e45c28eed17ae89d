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


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            **options,
        ) as cluster,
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
