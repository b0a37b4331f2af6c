"""On a real cluster of two local processes."""

import logging
import os
import signal
import time
import warnings

import dask.dataframe as dd
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

from cmlmt import DS, PV, Control, cmlmt, cmlmt_boot, cmlmt_profile_limits, load, models, ols
from tests.support.textbook import frame

FAIR = frame("fair").assign(w=lambda t: t.id % 3, any=lambda t: 1 * (t.affairs > 0))
START = PV(b=[0.0, 0.0], sd=3.0)


@pytest.fixture(scope="module")
def client():
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, set_as_default=False
    ) as found:
        yield found


def likelihood(notes, killed_after=None):
    """It notes each process that calls it. One worker dies, with no warning, on a later call."""
    home = os.getpid()

    def loglik(p, d):
        with (notes / str(os.getpid())).open("a") as file:
            file.write(".")
            calls = file.tell()
        if os.getpid() != home and killed_after and calls >= killed_after and not (notes / "killed").exists():
            try:
                (notes / "killed").touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        if os.getpid() != home:
            time.sleep(0.002)
        return -(((d.affairs - p["b"][0] - p["b"][1] * d.rating) / p["sd"]) ** 2) / 2 - np.log(p["sd"])

    return loglik


@pytest.mark.parametrize("killed_after", [None, 25])
def test_replicates_profiles_and_starts(client, tmp_path, killed_after):
    client.wait_for_workers(2, timeout=60)
    loglik, ctl = likelihood(tmp_path, killed_after), Control(bounds={"sd": (0.1, None)}, num_samples=80)
    local = cmlmt_boot(loglik, START, DS(FAIR), ctl)
    assert_array_equal(cmlmt_boot(local, client=client).draws, local.draws)
    assert (tmp_path / "killed").exists() == bool(killed_after) and len(list(tmp_path.iterdir())) >= 3
    assert_array_equal(*(cmlmt_profile_limits(local, client=each).profile_limits for each in (client, None)))
    here, there = (
        cmlmt(loglik, START, DS(FAIR), Control(num_starts=6, client=each)) for each in (None, client)
    )
    assert [(each.par, each.count) for each in there.optima] == [
        (each.par, each.count) for each in here.optima
    ]
    there.save(tmp_path / "fit.json")
    assert str(load(tmp_path / "fit.json")) == str(there)


class Counted(DS):
    copies = 0

    def __reduce__(self):
        Counted.copies += 1
        return DS, ({name: self[name] for name in self},)


def test_the_data_is_sent_once(client, tmp_path):
    cmlmt_boot(likelihood(tmp_path), START, Counted(FAIR), Control(num_samples=60, client=client))
    assert Counted.copies == 1


@pytest.mark.parametrize("killed_after", [None, 12])
def test_partitions_are_evaluated_where_they_lie(client, tmp_path, killed_after):
    client.wait_for_workers(2, timeout=60)
    settings = {"weights": "w", "cov_par_type": "cluster", "cluster": "education", "num_samples": 3}
    data, loglik = DS(dd.from_pandas(FAIR, npartitions=4)), likelihood(tmp_path, killed_after)
    found = cmlmt_boot(loglik, START, data, Control(client=client, **settings))
    assert not (tmp_path / str(os.getpid())).exists() and (tmp_path / "killed").exists() == bool(killed_after)
    right = cmlmt_boot(loglik, START, DS(FAIR), Control(**settings))
    assert_allclose(found.mle.estimates, right.mle.estimates, rtol=1e-11)
    assert_allclose(found.mle.cov_par, right.mle.cov_par, rtol=1e-10)
    assert_allclose(found.draws, right.draws, rtol=1e-9)


@pytest.mark.parametrize("on_cluster", [True, False])
def test_formulas_on_partitions(client, on_cluster):
    table, ctl = dd.from_pandas(FAIR, npartitions=5), Control(client=client if on_cluster else None)
    table = table[(table.id < 200) | (table.id > 1000)]
    for fit in (ols, models.logit):
        found, right = (
            fit("any ~ age + C(rating)", table, ctl=ctl),
            fit("any ~ age + C(rating)", table.compute()),
        )
        assert_allclose([found.estimates, found.std_err], [right.estimates, right.std_err], rtol=1e-10)


LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}


def test_the_only_worker_that_holds_the_model_dies(tmp_path):
    local = cmlmt_boot(likelihood(tmp_path, killed_after=1), START, DS(FAIR), Control(num_samples=12))
    with Client(n_workers=1, threads_per_worker=1, set_as_default=False, **LOCAL) as alone:
        assert_array_equal(cmlmt_boot(local, client=alone).draws, local.draws)
    assert (tmp_path / "killed").exists()


def test_an_adaptive_cluster_with_no_workers_yet_and_threads_that_write_scratch(tmp_path):
    def loglik(p, d):
        np.subtract(d.y, p[0], out=d.work)
        time.sleep(0.001)
        return -(d.work**2) / 2

    # The padding makes the model larger than Dask likes a task to be.
    data = DS(y=FAIR.age, work=np.zeros(len(FAIR)), padding=np.zeros(1_500_000))
    local = cmlmt_boot(loglik, [0.0], data, Control(derivatives="numerical", num_samples=16))
    with (
        LocalCluster(n_workers=0, threads_per_worker=3, **LOCAL) as cluster,
        Client(cluster, set_as_default=False) as growing,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("error", UserWarning)
        cluster.adapt(minimum=0, maximum=1)
        assert_array_equal(cmlmt_boot(local, client=growing).draws, local.draws)
