"""Each fault ends in the prices of an undisturbed run, at once or after a rerun that redoes only what is missing."""

import errno
import json
import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import catcube
from catcube.cli import main
from catcube.data.cubes.leases import leased
from catcube.data.storage import Folder
from catcube.flows import warming
from tests.support import (
    COMMAND,
    GPD,
    LAYER,
    background,
    command,
    free_port,
    hazard,
    is_alive,
    kill_tree,
    listening,
    run,
    saved,
    study,
    wait_for,
    warned,
    without_privileges,
)

# Nests are drawn slowly, so a small cube of 16 parts takes long enough to disturb.
SLOW = hazard(rate=8, indicators=dict.fromkeys(["loss", *"abcdefg"], GPD))
SLOW["dependence"] = {"copula": "clayton", "theta": 1, "nests": [{"indicators": list("abcdefg"), "theta": 2}]}
STUDY = study({"layer": LAYER | {"indicator": "loss"}}, SLOW, paths=16 * 16_384, report={"return_periods": []})
RUN = [*COMMAND, "run", "study.toml", "--direct", "--block-paths", "1"]


@pytest.fixture(scope="module")
def undisturbed():
    return run(STUDY, workers=2).tables["prices"].to_csv(index=False)


@pytest.fixture(autouse=True)
def study_file(in_scratch_folder):
    saved(STUDY)


def marks():
    return {path: path.stat().st_mtime_ns for path in Path("catcube-store").glob("*/ledger/marks/[0-9]*")}


def workers_of(process):
    """They are started afresh, or as copies of a template that the command starts."""
    family = [(child, " ".join(child.cmdline())) for child in process.children(recursive=True)]
    return [one for one, line in family if "spawn_main" in line or ("forkserver" in line and one.ppid() != process.pid)]


def assert_rerun_recovers(undisturbed):
    assert not Path("results/prices.csv").exists()
    (url,) = catcube.list_cubes()["url"]
    with pytest.raises(catcube.CubeError, match="incomplete"):
        catcube.open_cube(url)
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(url)
    finished = marks()
    assert 0 < len(finished) < 16
    catcube.run("study.toml", "results", direct=True)
    assert Path("results/prices.csv").read_text() == undisturbed
    assert finished.items() <= marks().items()


def test_a_worker_is_killed_mid_block(undisturbed):
    with background(*RUN, "--workers", 2) as process:
        wait_for(marks)
        workers_of(process)[0].kill()
        assert process.wait(200) == 0
    assert Path("results/prices.csv").read_text() == undisturbed


def test_the_whole_run_is_killed(undisturbed):
    with background(*RUN, "--workers", 1) as process:
        wait_for(marks)
        family = process.children(recursive=True)
        process.kill()
        wait_for(lambda: not any(map(is_alive, family)), 60)
    assert_rerun_recovers(undisturbed)


def test_ctrl_c_leaves_no_process(undisturbed):
    with background(*RUN, "--workers", 2) as process:
        wait_for(marks)
        family = process.children(recursive=True)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 1
        wait_for(lambda: not any(map(is_alive, family)), 5)
    log = Path("background.log").read_text()
    assert "interrupted" in log
    assert "Traceback" not in log
    assert_rerun_recovers(undisturbed)


def test_the_scheduler_is_lost(undisturbed):
    port, dask = free_port(), [sys.executable, "-m", "dask"]
    quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with (
        background(*dask, "scheduler", "--port", port, *quiet, log="scheduler.log") as scheduler,
        background(*dask, "worker", f"tcp://127.0.0.1:{port}", "--nthreads", 1, "--no-nanny", *quiet, log="worker.log"),
    ):
        wait_for(lambda: listening(port))
        with background(*RUN, "--cluster", f"tcp://127.0.0.1:{port}") as process:
            wait_for(marks)
            kill_tree(scheduler)
            assert process.wait(100) == 1
    log = Path("background.log").read_text()
    assert "scheduler was lost" in log
    assert "Traceback" not in log
    assert_rerun_recovers(undisturbed)


def test_two_runs_extend_one_cube_while_an_analyst_reads_it_and_prune_tries(undisturbed):
    first = catcube.run("study.toml", paths=16_384, direct=True)
    url, before = first.cubes["storm"], first.prices.loc["layer", "price"]
    with (
        background(*RUN, "--out", "a", log="a.log") as one,
        background(*RUN, "--out", "b", "--paths", 10 * 16_384, log="b.log") as other,
    ):
        wait_for(lambda: len(marks()) > 1)
        assert catcube.prune_cubes(confirm=True)["action"].tolist() == ["kept: in use"]
        while one.poll() is None or other.poll() is None:
            assert catcube.open_cube(url, paths=16_384).price(STUDY["contracts"]["layer"])["price"] == before
            assert xr.open_zarr(url)["count"].min().compute(scheduler="sync") >= 0
        assert (one.wait(), other.wait()) == (0, 0)
    assert Path("a/prices.csv").read_text() == undisturbed
    assert catcube.open_cube(url).paths == 16 * 16_384
    assert catcube.verify_cubes()["state"].tolist() == ["sound"]


def test_the_lease_of_a_dead_run_does_not_keep_a_cube():
    url = catcube.run(study(), direct=True).cubes["storm"]
    with leased(Folder(url)):
        (lease,) = Path(url, "ledger/leases").iterdir()
        with background(sys.executable, "-c", "") as gone:
            gone.wait()
        lease.write_text(json.dumps(json.loads(lease.read_text()) | {"pid": gone.pid}))
        assert catcube.prune_cubes()["action"].tolist() == ["would remove"]


def test_the_disk_fills():
    """A limit on file size makes real writes fail half-way, as a full disk does."""
    saved(study())
    done = command(
        *RUN[3:],
        "--workers",
        1,
        status=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000)),
    )
    assert "Free some space" in done.stderr
    assert catcube.list_cubes()["state"].tolist() == ["incomplete"]
    assert not list(Path("catcube-store").rglob("*.partial"))
    assert catcube.run("study.toml", direct=True).prices.equals(run(study()).prices)


def test_a_read_only_store_serves_what_it_has():
    import subprocess

    saved(study())
    catcube.run("study.toml", "first", direct=True)
    for path in [Path("catcube-store"), *Path("catcube-store").rglob("*")]:
        path.chmod(0o555)
    reusing, extending = (
        subprocess.run([*without_privileges(), *RUN, *flags], capture_output=True, text=True, check=False)
        for flags in (["--workers", "1"], ["--paths", "1e5"])
    )
    assert (reusing.returncode, extending.returncode) == (0, 1)
    assert "cannot write to" in extending.stderr
    assert "Traceback" not in extending.stderr
    assert Path("results/prices.csv").read_bytes() == Path("first/prices.csv").read_bytes()


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 3] ^= 4
    path.write_bytes(content)


DAMAGE = {
    "missing": Path.unlink,
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:1000]),
    "flipped bit": flip_a_bit,
    "another part's": lambda path: path.write_bytes(path.with_name(path.name.replace("c.1", "c.0")).read_bytes()),
}


@pytest.mark.parametrize("chunk", ["events/value/c.1.0.0", "count/c.1.0"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_chunk_is_never_used_and_is_repaired_alone(damage, chunk, capsys):
    stated = study(paths=150_000)
    sound = catcube.run(stated, direct=True)
    path = Path(sound.cubes["storm"], chunk)
    content, others = path.read_bytes(), {mark: time for mark, time in marks().items() if mark.name != "1"}
    DAMAGE[damage](path)
    with pytest.raises(catcube.CubeError, match="verify --repair"):
        catcube.open_cube(sound.cubes["storm"]).price(LAYER)
    assert main(["cubes", "verify"]) == 1
    assert chunk in capsys.readouterr().out
    assert main(["cubes", "verify", "--repair"]) == main(["cubes", "verify"]) == 0
    assert path.read_bytes() == content
    DAMAGE[damage](path)
    again = catcube.run(stated, direct=True)
    assert again.prices.equals(sound.prices)
    assert warned(again, "simulated again")
    assert others.items() <= marks().items()


def test_a_killed_sweep_resumes():
    axes = {"hazards.storm.frequency.rate": {"start": 20, "stop": 40, "count": 40}, "contracts.layer.limit": [10, 20]}
    stated = study(paths=200_000, sweeps={"s": {"axes": axes}}, report={"return_periods": []})
    with background(*COMMAND, "sweep", saved(stated), "--direct", "--workers", 1):
        wait_for(lambda: list(Path("catcube-store/sweeps").glob("*/2")))
    resumed = catcube.sweep("study.toml", direct=True, workers=1)
    assert 6 <= resumed.run["sweeps"]["s"]["resumed_points"] < 80
    for rate in (20, 40):
        single = run(study({"layer": LAYER | {"limit": 20}}, hazard(rate=rate), paths=200_000)).prices.loc["layer"]
        assert resumed.sweeps["s"]["price"].sel(dict(zip(axes, (rate, 20), strict=True))).item() == single["price"]
    assert not list(Path("catcube-store/sweeps").iterdir())


def visible(folder="out"):
    return {
        path.name: path.read_bytes()
        for path in Path(folder).iterdir()
        if path.is_file() and not path.name.startswith(".")
    }


@pytest.mark.parametrize("failing_move", [0, 2, 7, 9])
def test_a_failed_run_never_mixes_new_and_old_results(failing_move, monkeypatch):
    catcube.run(study(), "out", direct=True)
    Path("out/notes.txt").write_text("mine")
    old, replace, moves = visible(), Path.replace, iter(range(100))

    def failing(source, target):
        if Path(target).name in old and next(moves) == failing_move:
            raise OSError(errno.EIO, "Input/output error")
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", failing)
        with pytest.raises(catcube.CatcubeError, match="cannot write results"):
            catcube.run(study(seed=2), "out", direct=True)
    left = visible()
    assert left.pop("notes.txt") == b"mine"
    assert len({old[name] == content for name, content in left.items()}) == 1
    assert ("run.json" in left) == (failing_move == 0)
    catcube.run(study(seed=2), "out", direct=True)
    assert visible().keys() == old.keys()


def test_results_of_other_inputs_go_and_an_input_is_never_replaced():
    catcube.sweep(study(sweeps={"s": {"axes": {"contracts.layer.limit": [1]}}}), "out", direct=True)
    catcube.run(study(), "out", direct=True)
    assert not Path("out/sweeps").exists()
    assert Path("out/.previous/sweeps/s.csv").exists()
    Path("positions.csv").write_text("contract\nlayer\n")
    with pytest.raises(catcube.InputError, match="would replace the input file"):
        catcube.run(study(portfolio={"table": "positions.csv"}), ".", direct=True)
    assert Path("positions.csv").read_text() == "contract\nlayer\n"


def test_only_the_first_run_compiles_ahead(monkeypatch, tmp_path):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(warming, "cache_folder", lambda: str(tmp_path))
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    monkeypatch.setattr(
        subprocess, "Popen", lambda *given, **named: started.append(start(*given, **named)) or started[-1]
    )
    with warming.compiling_ahead():
        pass  # A run that ends first stops the other process, and leaves the work to the next.
    for _ in range(2):
        with warming.compiling_ahead():
            started[-1].wait()
    assert [one.returncode for one in started] == [-signal.SIGTERM, 0]
