"""Starting, or connecting to, each kind of cluster."""

import importlib
import logging
import shutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from typing import Any

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security

from catcube.cluster.dask_pool import DaskPool
from catcube.cluster.forking import ONE_THREAD, start_method
from catcube.cluster.managed import gateway_cluster, kubernetes_cluster
from catcube.cluster.options import LOOPBACK, kubernetes_options, queue_options
from catcube.cluster.queues import by_whole_jobs, replace_ended_jobs, submit_first_job
from catcube.cluster.spec import Adaptive, ClusterSpec
from catcube.data.storage import redacted
from catcube.engine.errors import CatcubeError, InputError, TransientError

_QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
_SETTINGS = {
    # Profiling samples every worker thread a hundred times a second, and holds up the kernels' callers.
    "distributed.worker.profile.enabled": False,
    # So do a worker's other periodic checks, which by default wake it sixty times a second.
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.worker.memory.monitor-interval": "500ms",
    "distributed.admin.large-graph-warning-threshold": "1GB",
}


def _backend(module: str, package: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"this kind of cluster needs {package}, which is not installed. Run: pip install {package}"
        ) from None


@contextmanager
def _main_not_imported_by_workers() -> Iterator[None]:
    """Python would run the user's script again in each worker, unless it guards its top level."""
    main = sys.modules["__main__"]
    before, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = before


def _local(spec: ClusterSpec) -> Any:
    workers = spec.workers.minimum if isinstance(spec.workers, Adaptive) else spec.workers or CPU_COUNT
    defaults = {
        "n_workers": workers,
        "threads_per_worker": 1,
        "processes": True,
        "host": LOOPBACK,
        "protocol": "tcp",
        "dashboard_address": f"{LOOPBACK}:0",
        "scheduler_kwargs": {"dashboard": False},
        "silence_logs": logging.CRITICAL,
        "env": dict.fromkeys(ONE_THREAD, "1"),
        "preload": ["catcube.cluster.worker"],
    }
    return LocalCluster(**defaults | spec.options)


def _create(spec: ClusterSpec) -> Any:
    if spec.kind == "local":
        return _local(spec)
    if spec.kind in _QUEUES:
        queue = getattr(_backend("dask_jobqueue", "dask-jobqueue"), _QUEUES[spec.kind])
        command = (spec.options.get("submit_command") or queue.job_cls.submit_command).split()[0]
        if shutil.which(command) is None:
            raise InputError(
                f"there is no {command} here to submit {spec.kind} jobs with. Run catcube on a login node."
            )
        return queue(**queue_options(spec))
    if spec.kind == "kubernetes":
        operator = _backend("dask_kubernetes.operator", "dask-kubernetes")
        return kubernetes_cluster(
            operator.KubeCluster, spec.patience, kubernetes_options(spec, operator.make_cluster_spec)
        )
    gateway = _backend("dask_gateway", "dask-gateway")
    return gateway_cluster(gateway.GatewayCluster, spec.patience, {"address": spec.address} | spec.options)


def _connect(spec: ClusterSpec) -> Client:
    security = None
    if spec.tls:
        security = Security(
            tls_ca_file=spec.tls.ca_file,
            tls_client_cert=spec.tls.cert,
            tls_client_key=spec.tls.key,
            require_encryption=True,
        )
    try:
        return Client(
            spec.address, security=security, timeout=min(spec.patience, 10), set_as_default=False, **spec.options
        )
    except OSError as error:
        raise TransientError(
            f"no Dask scheduler answers at {spec.address} ({redacted(str(error))}). Check the address, "
            "that it runs, and any certificates."
        ) from None
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"cannot connect to {spec.address}: {redacted(str(error))} A tls:// address needs a cluster file with tls."
        ) from None


def _close(thing: Any) -> None:
    with suppress(Exception):
        thing.close()


@contextmanager
def open_cluster(spec: ClusterSpec) -> Iterator[DaskPool]:
    """Waits for the first worker. What was started here is stopped on leaving."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS | {"distributed.worker.multiprocessing-method": start_method()}))
        # What goes wrong on a cluster reaches the user as our own error.
        for log in map(logging.getLogger, ("distributed", "distributed.client", "tornado.application")):
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL + 1)
        if spec.kind == "scheduler":
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Of other packages' versions; ours is checked.
                client = _connect(spec)
        else:
            stack.enter_context(_main_not_imported_by_workers())
            try:
                cluster = _create(spec)
            except CatcubeError:
                raise
            except (TypeError, ValueError) as error:
                raise InputError(f"the {spec.kind} cluster refuses its options: {redacted(str(error))}") from None
            except Exception as error:
                raise TransientError(f"the {spec.kind} cluster did not start: {redacted(str(error))}") from None
            stack.callback(_close, cluster)
            if spec.kind in _QUEUES:
                submit_first_job(cluster)
                replace_ended_jobs(cluster)
            if isinstance(spec.workers, Adaptive):
                own = by_whole_jobs(cluster) if spec.kind in _QUEUES else {}
                cluster.adapt(minimum=max(spec.workers.minimum, 1), maximum=spec.workers.maximum, **own)
            elif spec.kind != "local":
                cluster.scale(spec.workers)
            client = Client(cluster, set_as_default=False)
        stack.callback(_close, client)
        try:
            client.wait_for_workers(1, timeout=spec.patience)
        except TimeoutError:
            hint = (
                " Check the queue, and that options.interface names a network that its nodes reach."
                if spec.kind in _QUEUES
                else ""
            )
            raise TransientError(f"no worker joined the cluster within {spec.patience:g} s.{hint}") from None
        asked = spec.workers.maximum if isinstance(spec.workers, Adaptive) else spec.workers or 0
        yield DaskPool(client, max(asked, sum(client.nthreads().values())), spec.patience)
