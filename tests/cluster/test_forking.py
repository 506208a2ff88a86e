"""The command's workers are copies of one process."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import saved, study

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere each worker starts afresh")

WORKERS = """
import os, sys
from catcube.cluster import forking
forking.start_template()
from catcube.cluster.backends import open_cluster
from catcube.cluster.spec import ClusterSpec

def facts():
    import threadpoolctl
    return os.getppid(), "catcube.cluster.template" in sys.modules, threadpoolctl.threadpool_info()[0]["num_threads"]

with open_cluster(ClusterSpec(workers=2)) as pool:
    pool.client.wait_for_workers(2)
    ((parent, is_a_copy, threads),) = set(pool.client.run(facts).values())
print(parent != os.getpid(), is_a_copy, threads, "PYTHONSAFEPATH" in os.environ)
"""


def test_workers_share_a_template_that_imports_nothing_from_the_working_folder(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    Path("numpy.py").write_text("open('imported', 'w')")
    assert subprocess.check_output([sys.executable, "-P", "-c", WORKERS], text=True) == "True True 1 False\n"
    assert not Path("imported").exists()


def test_the_command_runs_where_the_templates_socket_would_have_too_long_a_name(monkeypatch):
    (folder := Path("t" * 120).absolute()).mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    command = [sys.executable, "-m", "catcube", "run", saved(study(paths=1000)), "--direct", "--workers", "1"]
    subprocess.run(command, check=True, capture_output=True)
    assert Path("results/prices.csv").exists()
