import os
import shutil
import sys
from pathlib import Path

import pytest

import catcube
from catcube.cluster.backends import open_cluster, queue_options
from catcube.cluster.spec import ClusterSpec
from tests.services import dask_cluster
from tests.support import ROOT, free_port, run, saved, study


def test_an_adaptive_local_cluster_listens_on_loopback_alone():
    import psutil

    Path("cluster.toml").write_text("workers = { maximum = 2 }")
    before = {process.pid for process in psutil.Process().children(recursive=True)}
    with open_cluster(ClusterSpec.of("cluster.toml", None)) as pool:
        assert list(pool.map(pow, 2, range(50))) == [2**power for power in range(50)]
        family = [
            psutil.Process(),
            *(one for one in psutil.Process().children(recursive=True) if one.pid not in before),
        ]
        assert {link.laddr.ip for process in family for link in process.net_connections()} == {"127.0.0.1"}
        assert set(pool.client.run(os.getenv, "OPENBLAS_NUM_THREADS").values()) == {"1"}
        assert set(pool.client.nthreads().values()) == {1}


def test_workers_that_do_not_share_the_store_are_refused():
    with pytest.raises(catcube.InputError, match="cannot reach the store memory://cubes"):
        catcube.run(study(), store="memory://cubes", workers=1, direct=True)


def test_a_worker_with_other_code_is_refused(tmp_path):
    for name in ("catcube", "cluster", "data", "engine", "flows"):
        shutil.copytree(
            ROOT / name,
            Path("other/catcube", name.removeprefix("catcube")),
            ignore=shutil.ignore_patterns("__pycache__"),
        )
    with open("other/catcube/engine/rates.py", "a") as file:
        file.write("# Another build.\n")
    refusal = pytest.raises(catcube.InputError, match="Install the same catcube on the workers")
    with dask_cluster(tmp_path, 1, os.environ | {"PYTHONPATH": str(tmp_path / "other")}) as cluster, refusal:
        run(study(), cluster=cluster)
    assert not Path("catcube-store").exists()


def test_no_scheduler_is_a_clear_failure():
    Path("cluster.toml").write_text(f'kind = "scheduler"\naddress = "tcp://127.0.0.1:{free_port()}"\nwait = 1')
    with pytest.raises(catcube.CatcubeError, match="no Dask scheduler answers"):
        run(study(), cluster="cluster.toml")


@pytest.mark.parametrize(
    ("kind", "module", "package"),
    [
        ("lsf", "dask_jobqueue", "dask-jobqueue"),
        ("kubernetes", "dask_kubernetes.operator", "dask-kubernetes"),
        ("gateway", "dask_gateway", "dask-gateway"),
    ],
)
def test_a_missing_back_end_names_its_install_command(kind, module, package, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(catcube.InputError, match=f"Run: pip install {package}"):
        run(study(), cluster=saved({"kind": kind, "workers": 2}, "cluster.toml"))


@pytest.mark.parametrize(
    ("name", "directive"), [("SLURM", "#SBATCH"), ("PBS", "#PBS"), ("SGE", "#$"), ("LSF", "#BSUB")]
)
def test_queue_jobs_run_one_thread_a_core(name, directive):
    import dask_jobqueue

    spec = ClusterSpec(
        kind=name.lower(),
        workers=4,
        options={"cores": 4, "memory": "8GB", **({"use_stdin": True} if name == "LSF" else {})},
    )
    with getattr(dask_jobqueue, f"{name}Cluster")(**queue_options(spec)) as cluster:
        script = cluster.job_script()
    for words in (directive, "--nthreads 1", "--nworkers 4", "tcp://127.0.0.1:", "export OPENBLAS_NUM_THREADS=1"):
        assert words in script
