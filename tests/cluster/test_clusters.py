import inspect
import os
import shutil
import sys
from pathlib import Path

import dask
import pandas as pd
import pytest

import catcube
from catcube.cluster.backends import open_cluster
from catcube.cluster.options import kubernetes_options, queue_options
from catcube.cluster.spec import ClusterSpec
from tests.services import dask_cluster
from tests.support import ROOT, background, command, free_port, listening, run, saved, study, wait_for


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


def job_script(kind, **options):
    import dask_jobqueue

    spec = ClusterSpec(kind=kind, workers=4, options=options | ({"use_stdin": True} if kind == "lsf" else {}))
    with getattr(dask_jobqueue, f"{kind.upper()}Cluster")(**queue_options(spec)) as cluster:
        return cluster.job_script()


def test_lsf_gets_no_seconds_and_sge_gets_slots_and_memory():
    assert "#BSUB -W 02:01\n" in job_script("lsf", walltime="02:00:30")
    assert {"#$ -pe smp 4", "#$ -l mem_free=2048M"} <= set(job_script("sge", cores=4, memory="8GiB").splitlines())
    assert "smp" not in job_script("sge", cores=4, job_extra_directives=["-pe shared 4"])


def test_a_sites_queue_settings_hold():
    site = {"cores": 6, "memory": "12GiB", "interface": "lo", "job-script-prologue": ["module load python"]}
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}):
        script = job_script("slurm")
    for words in ("--cpus-per-task=6", "--mem=12G", "--interface lo", "module load python", "--nthreads 1"):
        assert words in script
    assert "--host" not in script


@pytest.mark.parametrize("workers", [2, {"maximum": 2}])
def test_a_job_that_the_queue_refuses_is_an_error_at_once(workers, monkeypatch):
    Path("sbatch").write_text("#!/bin/sh\necho 'sbatch: error: invalid partition' >&2\nexit 1\n")
    Path("sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path.cwd()}{os.pathsep}{os.environ['PATH']}")
    with pytest.raises(catcube.InputError, match="the queue refuses the job: sbatch: error: invalid partition"):
        run(study(), cluster=saved({"kind": "slurm", "workers": workers, "wait": 30}, "cluster.toml"))


@pytest.mark.parametrize("env", [{"A": 1}, [{"name": "A", "valueFrom": {"secretKeyRef": {"name": "s", "key": "k"}}}]])
def test_each_run_has_a_kubernetes_cluster_of_its_own_that_does_not_outlive_it(env):
    from dask_kubernetes.operator import KubeCluster, make_cluster_spec

    spec = ClusterSpec(
        kind="kubernetes", workers=2, options={"name": "risk", "image": "i", "env": env, "namespace": "n"}
    )
    first, second = (kubernetes_options(spec, make_cluster_spec) for _ in range(2))
    assert first.keys() <= inspect.signature(KubeCluster).parameters.keys()
    assert first["custom_cluster_spec"]["metadata"]["name"] != second["custom_cluster_spec"]["metadata"]["name"]
    made = first["custom_cluster_spec"]["spec"]
    assert made["idleTimeout"] > 0
    for role in ("scheduler", "worker"):
        (container,) = made[role]["spec"]["containers"]
        assert container["args"][:2] == ["dask", role]
        assert {"A", "OMP_NUM_THREADS"} <= {one["name"] for one in container["env"]}


def test_a_job_runs_through_dask_gateway_with_the_images_scripts(tmp_path):
    port = free_port()
    path = os.pathsep.join([str(ROOT / "deploy/bin"), str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = {"PATH": path, "PYTHONPATH": os.environ.get("PYTHONPATH", "")}
    Path("gateway.py").write_text(
        f'c.DaskGateway.address = "127.0.0.1:{free_port()}"\nc.Proxy.address = "127.0.0.1:{port}"\n'
        'c.DaskGateway.backend_class = "dask_gateway_server.backends.local.UnsafeLocalBackend"\n'
        f'c.LocalBackend.clusters_directory = "{tmp_path}/clusters"\nc.ClusterConfig.environment = {environment!r}\n'
    )
    server = Path(sys.executable).with_name("dask-gateway-server")
    with background(server, "--config", "gateway.py", env=os.environ | {"PATH": path}):
        wait_for(lambda: "Dask-Gateway server started" in Path("background.log").read_text() and listening(port))
        cluster = {"kind": "gateway", "address": f"http://127.0.0.1:{port}", "workers": 1, "wait": 120}
        command("run", saved(study()), "--direct", "--no-store", "--cluster", saved(cluster, "cluster.toml"))
    assert pd.read_csv("results/prices.csv")["price"][0] == pytest.approx(
        run(study()).prices["price"].iloc[0], rel=1e-15
    )
