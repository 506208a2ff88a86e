"""A one-node Slurm of the test's own. It needs Debian's slurmctld, slurmd, slurm-client and munge, and root."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import catcube
from tests.support import ROOT, background, command, example, free_port, saved, wait_for

pytestmark = pytest.mark.slurm

CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=localhost Default=YES State=UP
"""


def output(*arguments):
    return subprocess.run(arguments, capture_output=True, text=True, check=False).stdout.strip()


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    Path("munge.key").write_bytes(os.urandom(128))
    Path("munge.key").chmod(0o600)
    Path("slurm.conf").write_text(CONFIGURATION.format(folder=tmp_path, ports=[free_port(), free_port()]))
    monkeypatch.setenv("SLURM_CONF", str(tmp_path / "slurm.conf"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    files = [
        f"--{option}={tmp_path}/munge.{name}"
        for option, name in (("socket", "socket"), ("key-file", "key"), ("pid-file", "pid"), ("seed-file", "seed"))
    ]
    with background("munged", "--foreground", "--force", *files, log="munge.log"):
        wait_for(Path("munge.socket").exists)
        with (
            background("slurmctld", "-D", log="slurmctld.log"),
            background("slurmd", "-D", "-N", "localhost", log="slurmd.log"),
        ):
            wait_for(lambda: output("sinfo", "--noheader", "--format=%t") == "idle", 60)
            yield


def test_the_same_prices_through_jobqueue_and_through_sbatch(slurm):
    path = saved(example("hurricanes"))
    catcube.run(path, "local", direct=True, no_store=True)
    cluster = saved(
        {"kind": "slurm", "workers": 2, "wait": 120, "options": {"cores": 1, "memory": "2GB"}}, "cluster.toml"
    )
    command("run", path, "--direct", "--cluster", cluster, "--out", "queued")
    wait_for(lambda: not output("squeue", "--noheader"), 60)
    assert len(list(Path().glob("slurm-*.out"))) >= 1
    subprocess.run(
        ["sbatch", "--wait", ROOT / "deploy/run.sbatch", path, "batch", "--no-store"], check=True, timeout=300
    )
    assert len({Path(name, "prices.csv").read_bytes() for name in ("local", "queued", "batch")}) == 1
