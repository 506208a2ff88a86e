"""The main job on a scheduler and two workers with TLS, an S3 server and a Prefect server."""

import datetime
import json
import os
import signal
import subprocess
import time
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
import s3fs

import catcube
from tests.services import PYTHON, SECRET, dask_cluster, object_store, prefect_server
from tests.support import (
    COMMAND,
    ROOT,
    background,
    command,
    example,
    free_port,
    hazard,
    run,
    saved,
    study,
    wait_for,
)

# One process starts the servers, and runs all of these.
pytestmark = pytest.mark.xdist_group("services")


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    folder = tmp_path_factory.mktemp("services")
    with (
        object_store(folder) as (switch, environment),
        dask_cluster(folder, 2, environment) as cluster,
        prefect_server(folder) as (api, settings),
    ):
        files = s3fs.S3FileSystem(
            key="testing", secret=SECRET, endpoint_url=f"http://127.0.0.1:{switch.target}", use_listings_cache=False
        )
        yield {"switch": switch, "env": environment | settings, "cluster": cluster, "api": api, "s3": files}


def post(api, path, content):
    """The server answers 503 while its database is busy, and expects to be asked again."""
    return wait_for(lambda: (answer := api.post(path, json=content)).status_code != 503 and answer).raise_for_status()


def listed(api, what, **filters):
    return post(api, f"/{what}/filter", filters).json()


def of_run(flow_run):
    return {"flow_runs": {"id": {"any_": [flow_run]}}}


def test_the_main_job_with_every_service_and_no_credential_left_anywhere(services):
    import json

    path, s3, api = saved(example("hurricanes")), services["s3"], services["api"]
    flags = ["--store", "s3://risk/store", "--out", "s3://risk/out", "--cluster", services["cluster"]]
    done = command("run", path, *flags, env=services["env"])
    catcube.run(path, "local", direct=True)
    assert s3.cat("risk/out/prices.csv") == Path("local/prices.csv").read_bytes()
    record = json.loads(s3.cat("risk/out/run.json"))
    assert record["cluster"] == {"kind": "scheduler", "workers": 2}
    stages = wait_for(lambda: len(found := listed(api, "task_runs", **of_run(record["flow_run"]))) == 6 and found)
    assert {stage["name"].rpartition("-")[0] for stage in stages} == {
        "read",
        "fit",
        "simulate",
        "price",
        "exceedance",
        "write",
    }
    (artifact,) = listed(api, "artifacts", **of_run(record["flow_run"]))
    assert [row["contract"] for row in json.loads(artifact["data"])] == ["layer", "bond"]
    texts = [
        done.stdout,
        done.stderr,
        str(listed(api, "logs")),
        str(listed(api, "flow_runs")),
        *s3.cat(s3.find("risk")).values(),
    ]
    assert not any((SECRET.encode() if isinstance(text, bytes) else SECRET) in text for text in texts)
    assert "sound" in command("cubes", "verify", "hurricane", "--store", "s3://risk/store", env=services["env"]).stdout


def test_the_object_store_fails_for_a_while(services):
    stated, s3, switch = (
        study(storm=hazard(rate=30), paths=500_000, report={"return_periods": []}),
        services["s3"],
        services["switch"],
    )
    with background(
        *COMMAND,
        "run",
        saved(stated),
        "--direct",
        "--store",
        "s3://risk/outage",
        "--cluster",
        services["cluster"],
        env=services["env"],
    ) as process:
        wait_for(lambda: any("/marks/" in name for name in s3.find("risk/outage")))
        switch.on = False
        time.sleep(8)
        switch.on = True
        assert process.wait(200) == 0, Path("background.log").read_text()
    assert switch.dropped
    assert Path("results/prices.csv").read_text() == run(stated).tables["prices"].to_csv(index=False)


def test_what_is_transient_is_retried_and_bad_input_is_not(services):
    def attempts(status, *flags):
        before = {one["id"] for one in listed(services["api"], "task_runs")}
        command(
            "run",
            "study.toml",
            "--no-store",
            *flags,
            status=status,
            env=services["env"] | {"CATCUBE_RETRY_SECONDS": "0.1,0.1"},
        )
        return wait_for(
            lambda: [
                one["run_count"]
                for one in listed(services["api"], "task_runs")
                if one["id"] not in before and one["state_type"] == "FAILED"
            ]
        )

    saved(
        study(
            {"b": {"type": "layer_bond", "attachment": 1, "exhaustion": 9, "face": 1, "term": 1, "quoted_price": 1.1}}
        )
    )
    assert attempts(2, "--cluster", services["cluster"]) == [1]
    assert attempts(
        1,
        "--cluster",
        saved({"kind": "scheduler", "address": f"tcp://127.0.0.1:{free_port()}", "wait": 0.2}, "gone.toml"),
    ) == [3]


def test_a_scheduled_revaluation_fires_reads_its_inputs_afresh_and_keeps_each_result(services):
    api = services["api"]
    path = saved(study(portfolio={"table": "book.csv"}, report={"return_periods": []}))
    Path("book.csv").write_text("contract,quantity\nlayer,1\n")
    soon = datetime.datetime.now(datetime.UTC) + datetime.timedelta(seconds=25)
    # Whichever of the two is on another date than UTC.
    zone = "Etc/GMT+12" if soon.hour < 11 else "Etc/GMT-14"
    cron = f"{soon.minute},{(soon.minute + 1) % 60} * * * * {soon.second}"
    with background(
        *COMMAND,
        "serve",
        path,
        "--cron",
        cron,
        "--timezone",
        zone,
        "--cluster",
        services["cluster"],
        env=services["env"],
    ) as server:
        first = wait_for(lambda: list(Path("results").glob("*/run.json")), 150)[0].parent
        Path("book.csv").write_text("contract,quantity\nlayer,3\n")
        (deployment,) = [one for one in listed(api, "deployments") if one["name"].startswith("study-")]
        post(api, f"/deployments/{deployment['id']}/create_flow_run", {})
        second = wait_for(lambda: {path.parent for path in Path("results").glob("*/run.json")} - {first}, 150).pop()
        os.killpg(server.pid, signal.SIGINT)
        server.wait(60)
    assert any(one["auto_scheduled"] and one["id"][-8:] == first.name[-8:] for one in listed(api, "flow_runs"))
    assert deployment["global_concurrency_limit"]["limit"] == 1
    assert deployment["parameter_openapi_schema"]["properties"]["paths"]["anyOf"][0] == {"type": "integer"}
    assert json.loads((first / "run.json").read_text())["as_of"] == f"{soon.astimezone(ZoneInfo(zone)):%F}"
    value = pd.read_csv(first / "portfolio.csv")["value"][0]
    assert pd.read_csv(second / "revaluation.csv")["amount"].tolist() == pytest.approx(
        [value, 2 * value, 0, 0, 3 * value]
    )


def test_prefect_yaml_registers_its_deployments(services):
    post(services["api"], "/work_pools/", {"name": "catcube", "type": "process"})
    deploy = [*PYTHON, "prefect", "--no-prompt", "deploy", "--all", "--prefect-file", ROOT / "deploy/prefect.yaml"]
    done = subprocess.run(deploy, env=services["env"], capture_output=True, text=True, check=False)
    found = {one["name"]: one for one in listed(services["api"], "deployments") if one["work_pool_name"] == "catcube"}
    assert set(found) == {"revaluation", "sweep", "optimisation"}, done.stdout + done.stderr
    assert {one["global_concurrency_limit"]["limit"] for one in found.values()} == {1}
