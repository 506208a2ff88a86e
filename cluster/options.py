"""What catcube passes to the back ends. The cluster file comes first, then the site's Dask settings, then our own."""

import uuid
from collections.abc import Callable
from typing import Any

import dask.config
from dask.utils import parse_bytes

from catcube.cluster.forking import ONE_THREAD
from catcube.cluster.spec import ClusterSpec

LOOPBACK = "127.0.0.1"
_OF_THE_SITE = (
    "cores",
    "memory",
    "processes",
    "interface",
    "walltime",
    "resource_spec",
    "scheduler_options",
    "worker_extra_args",
    "job_script_prologue",
    "job_extra_directives",
)
_OF_THE_SPEC = (
    "name",
    "image",
    "n_workers",
    "resources",
    "env",
    "worker_command",
    "scheduler_service_type",
    "idle_timeout",
)
_IDLE_SECONDS = 1800


def _site(section: str, keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: value for key in keys if (value := dask.config.get(f"{section}.{key.replace('_', '-')}", None))}


def _for_the_queue(kind: str, options: dict[str, Any]) -> dict[str, Any]:
    if kind == "lsf" and len(parts := str(options.get("walltime")).split(":")) == 3:
        hours, minutes = divmod(60 * int(parts[0]) + int(parts[1]) + (int(parts[2]) > 0), 60)
        return {"walltime": f"{hours:02}:{minutes:02}"}  # LSF takes no seconds.
    if kind != "sge":
        return {}
    # dask-jobqueue asks SGE for neither slots nor memory, which it counts by the slot.
    directives, cores = list(options.get("job_extra_directives", [])), options["cores"]
    if cores > 1 and not any(one.startswith("-pe") for one in directives):
        directives.append(f"-pe smp {cores}")
    memory = f"mem_free={-(-parse_bytes(options['memory']) // (cores << 20))}M"
    return {"job_extra_directives": directives, "resource_spec": options.get("resource_spec", memory)}


def queue_options(spec: ClusterSpec) -> dict[str, Any]:
    """One single-threaded process a core. The scheduler stays on loopback until an interface is named."""
    site = _site(f"jobqueue.{spec.options.get('config_name', spec.kind)}", _OF_THE_SITE)
    options: dict[str, Any] = {"cores": 1, "memory": "2GB"} | site | spec.options
    if "cores" in spec.options and "processes" not in spec.options:
        options.pop("processes", None)
    scheduler = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"} | options.get("scheduler_options", {})
    arguments = list(options.get("worker_extra_args", []))
    if not {"interface", "host"} & (options.keys() | scheduler.keys()) and "--interface" not in " ".join(arguments):
        scheduler["host"] = LOOPBACK
        arguments += ["--host", LOOPBACK, "--dashboard-address", f"{LOOPBACK}:0"]
    prologue = [*(f"export {name}=1" for name in ONE_THREAD), *options.get("job_script_prologue", [])]
    own = {"scheduler_options": scheduler, "worker_extra_args": arguments, "job_script_prologue": prologue}
    return {"processes": options["cores"]} | options | own | _for_the_queue(spec.kind, options)


def kubernetes_options(spec: ClusterSpec, make_spec: Callable[..., dict[str, Any]]) -> dict[str, Any]:
    """Each run has a cluster of its own, which the operator removes once it lies idle."""
    if "custom_cluster_spec" in spec.options or "CONNECT" in str(spec.options.get("create_mode")).upper():
        return spec.options
    ours = {
        "name": "catcube",
        "n_workers": 0,
        "worker_command": "dask worker --nthreads 1",
        "idle_timeout": _IDLE_SECONDS,
    }
    options = (
        ours
        | _site("kubernetes", ("image", "resources", "env", "scheduler_service_type", "idle_timeout"))
        | spec.options
    )
    stated = options.get("env", {})
    listed = [{"name": key, "value": str(one)} for key, one in stated.items()] if isinstance(stated, dict) else stated
    if not (isinstance(listed, list) and all(isinstance(one, dict) and "name" in one for one in listed)):
        raise ValueError('env is a table of values, or a list such as [{ name = "A", value = "1" }]')
    lacking = [name for name in ONE_THREAD if all(one["name"] != name for one in listed)]
    options["env"] = [*({"name": name, "value": "1"} for name in lacking), *listed]
    options["name"] = f"{options['name']}-{uuid.uuid4().hex[:8]}"
    whole = make_spec(**{key: options.pop(key) for key in _OF_THE_SPEC if key in options})
    # The operator would start dask-scheduler, a script that distributed no longer has.
    container = whole["spec"]["scheduler"]["spec"]["containers"][0]
    container["args"] = ["dask", "scheduler", *container["args"][1:]]
    return options | {"custom_cluster_spec": whole}
