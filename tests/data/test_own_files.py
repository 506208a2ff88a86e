"""catcube removes or overwrites only what it can show that it wrote, and reports what it could not do."""

import csv
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import catcube
from catcube.data.storage import Folder, StoreError
from tests.support import COMMAND, LAYER, contents, hazard, run, saved, study, without_privileges

SMALL = study(paths=500)
SWEPT = SMALL | {"sweeps": {"s": {"axes": {"contracts.layer.limit": [10, 20]}}}}
BOOK = SMALL | {"name": "book", "portfolio": {"level": 0.9, "positions": [{"contract": "layer"}]}}


def write(name, text="mine"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def cube(name="storm"):
    return Path(catcube.run({"simulation": {"paths": 500}, "hazards": {name: hazard()}}, direct=True).cubes[name])


@pytest.mark.parametrize("name", ["prices.csv", "run.json", "report.html", "fitted.toml"])
def test_a_users_file_with_a_results_name_is_refused_before_any_work(name):
    write(f"out/{name}")
    with pytest.raises(catcube.InputError, match=f"{name} would be replaced, but catcube did not write it"):
        catcube.run(SMALL, "out", direct=True)
    assert contents(".") == {f"out/{name}": b"mine"}


def test_other_files_outlast_any_number_of_runs():
    mine = ["out/.previous/notes.txt", "out/.staging-mine/a", "out/history.csv", "out/sweeps/s.zarr/mine"]
    for name in mine:
        write(name)
    os.utime("out/.staging-mine", (0, 0))
    catcube.sweep(SWEPT, "out", direct=True, no_store=True)
    write("out/sweeps/s.csv")
    for seed in (2, 3):
        run(SMALL, out="out", seed=seed)
    assert [Path(name).read_text() for name in [*mine, "out/sweeps/s.csv"]] == ["mine"] * 5
    assert json.loads(Path("out/.previous/run.json").read_text())["seed"] == 2


@pytest.mark.parametrize("name", ["out/prices.csv", "out/.previous/prices.csv"])
def test_a_result_that_was_edited_is_the_users(name):
    run(SMALL, out="out")
    write(name)
    with pytest.raises(catcube.InputError, match="Move it"):
        run(SMALL, out="out")
    Path(name).rename("kept.csv")
    assert run(SMALL, out="out").out


def test_an_earlier_result_that_is_now_an_input_stays():
    run(BOOK, out="out")
    table = {"file": "out/exceedance.csv", "years": 1}
    write("out/fitted.toml", Path("out/fitted.toml").read_text() + "# mine\n")
    catcube.run("out/fitted.toml", "out", direct=True, no_store=True)
    assert Path("out/fitted.toml").read_text().endswith("# mine\n")
    with pytest.raises(catcube.InputError, match="would replace the input file"):
        run(study(storm=hazard(catalogue=table)), out="out")


def test_results_with_a_manifest_of_names_only_are_replaced():
    for seed in (1, 2):
        catcube.sweep(SWEPT, "out", direct=True, no_store=True, seed=seed)
    names = [name for name in json.loads(Path("out/.catcube-files.json").read_text())["files"] if ".zarr" not in name]
    write("out/.catcube-files.json", json.dumps({"files": [*names, "sweeps/s.zarr", "notes.txt", "../study.toml"]}))
    Path("out/.previous/.catcube-files.json").unlink()
    write("out/notes.txt")
    for seed in (3, 4):
        run(SMALL, out="out", seed=seed)
    assert sorted(set(os.listdir("out")) - {".checkpoints"}) == sorted(
        [*(one for one in names if "/" not in one), ".catcube-files.json", ".previous", "notes.txt"]
    )


@pytest.mark.parametrize("link", ["sweeps", ".previous"])
def test_links_among_received_results_lead_nowhere(link):
    for _ in range(2):
        catcube.sweep(SWEPT, "out", direct=True, no_store=True)
    Path("out", link).rename("elsewhere")
    Path("out", link).symlink_to("../elsewhere")
    before = contents("elsewhere")
    with pytest.raises(catcube.InputError, match="is a link"):
        catcube.sweep(SWEPT, "out", direct=True, no_store=True)
    assert contents("elsewhere") == before


@pytest.mark.parametrize("part", ["", "count", "ledger"])
def test_links_in_a_cube_lead_no_repair_or_prune_outside_it(part):
    (cube() / "count/c.0.0").write_bytes(b"damaged")
    place = next(Path("catcube-store").glob("*.zarr")) / part
    place.rename("original")
    place.symlink_to(Path("original").absolute())
    before = contents("original")
    assert catcube.verify_cubes(repair=True)["state"].tolist() == ["damaged"]
    catcube.prune_cubes(confirm=True)
    assert contents("original") == before


def test_prune_takes_only_what_is_named_and_ours():
    kept, gone = [cube("flood_eu"), cube("flood eu")], cube("flood_us")
    write(gone / "notes.txt")
    write("catcube-store/mine-0123456789abcdef.zarr/zarr.json", "{}")
    with pytest.raises(catcube.InputError, match='no cube "flood"'):
        catcube.prune_cubes(cubes="flood", confirm=True)
    assert catcube.prune_cubes(cubes="flood eu")["cube"].tolist() == [kept[1].name]
    catcube.prune_cubes(confirm=True)
    assert sorted(Path(name).name for name in contents("catcube-store")) == ["notes.txt", "zarr.json"]


@pytest.mark.parametrize(
    ("format", "name"), [("ept", "a.csv"), ("splt", "a.csv"), ("parquet", "a.parquet"), ("netcdf", "a.nc")]
)
def test_an_export_replaces_only_an_export(format, name):
    opened = catcube.open_cube(cube())
    opened.export(name, format)
    opened.export(name, format)
    write(name)
    with pytest.raises(catcube.InputError, match="no export of catcube's"):
        opened.export(name, format)


def test_a_revaluation_that_cannot_be_recorded_fails_and_says_so():
    write("catcube-store/revaluations/book/other")
    Path("catcube-store/revaluations/book").chmod(0o555)
    done = subprocess.run(
        [*without_privileges(), *COMMAND, "run", saved(BOOK), "--direct"], capture_output=True, text=True, check=False
    )
    record = json.loads(Path("results/run.json").read_text())
    assert (done.returncode, record["revaluation_recorded"]) == (1, False)
    assert "the revaluation was not recorded" in done.stderr
    assert "not recorded" in record["warnings"][-1]


@pytest.mark.parametrize(
    "alter",
    [
        lambda record: record.update(paths=400),
        lambda record: record["positions"]["layer"].pop("value"),
        lambda record: (record.pop("checksum"), record.pop("history"), record.update(value=3.0)),
        lambda record: (record.pop("checksum"), record.pop("history"), record["hazards"]["storm"].pop("seed")),
    ],
)
def test_an_altered_record_is_refused(alter):
    catcube.run(BOOK, direct=True, as_of="2027-01-01")
    (path,) = Path("catcube-store/revaluations/book").iterdir()
    alter(record := json.loads(path.read_text()))
    path.write_text(json.dumps(record))
    with pytest.raises(catcube.InputError, match="damaged, altered"):
        catcube.run(BOOK, direct=True, as_of="2027-01-02")


def test_a_damaged_kernel_cache_is_made_anew():
    code = "from catcube.engine.kernels.sums import tree_sum; import numpy; print(tree_sum(numpy.ones(3)))"

    def result():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(Path("cache").absolute())}
        return subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, check=True).stdout

    first = result()
    for pattern, damage in (("*.nbc", lambda raw: raw[:900] + bytes(900) + raw[1800:]), ("*.nbi", lambda raw: raw[:9])):
        for path in (paths := list(Path("cache").rglob(pattern))):
            path.write_bytes(damage(path.read_bytes()))
        assert paths
        assert result() == first == b"3.0\n"


def test_a_denial_by_googles_store_is_no_outage(monkeypatch):
    class Denying:
        def cat_file(self, path):
            raise OSError(f"Forbidden: {path}\nno storage.objects.get access")  # As gcsfs words a 403.

    monkeypatch.setenv("CATCUBE_STORE_PATIENCE", "0")
    monkeypatch.setattr(Folder, "_remote", (Denying(), "bucket"))
    with pytest.raises(StoreError, match="Check the permissions"):
        Folder("gs://bucket").read("a")


def test_a_carriage_return_starts_no_row():
    run(study({"x\r=cmd()": LAYER}, paths=500), out="out")
    with open("out/prices.csv", newline="") as file:
        assert [row[0] for row in csv.reader(file)] == ["contract", "x\r=cmd()"]


@pytest.mark.parametrize(
    "url", ["simplecache::ftp://127.0.0.1:9/a", "ftp://127.0.0.1:9/a", "s3://a::http://127.0.0.1:9"]
)
def test_only_the_documented_kinds_of_store_are_opened(url):
    with pytest.raises(catcube.InputError, match="no kind of place"):
        catcube.open_cube(url)
    with pytest.raises(catcube.InputError, match="no kind of place"):
        catcube.check(SMALL, store=url)


def test_a_copied_cube_is_still_pruned():
    shutil.copytree(cube(), "other/" + cube().name)
    assert catcube.prune_cubes("other", confirm=True)["action"].tolist() == ["removed"]
    assert not os.listdir("other")
