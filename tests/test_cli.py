import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import catcube
from catcube.cli import main
from catcube.data.study.dotted import assigned
from tests.support import BOND, GPD, LAYER, command, example, hazard, saved, study

CONTRACTS = {
    "layer": LAYER | {"premium": {"principle": "wang", "loading": 0.3}},
    "bond": BOND | {"coupons_per_year": 4},
}


def test_help_and_import_load_neither_prefect_nor_numba():
    script = (
        "import sys, catcube, catcube.cli; catcube.cli.build_parser().format_help(); print({'prefect', "
        "'numba', 'numpy'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "set()\n"
    )


def test_results_are_the_same_bytes_however_they_are_run():
    path = saved(study(CONTRACTS, hazard(rate=40), paths=70_001))
    catcube.run(path, store="extended", paths=20_000, direct=True)
    ways = {
        "one worker": ["--direct", "--workers", 1, "--store", "a"],
        "two, in small blocks, extended": ["--direct", "--workers", 2, "--block-paths", 1000, "--store", "extended"],
        "prefect, reused": ["--block-paths", 50_000, "--store", "a"],
        "not stored": ["--direct", "--no-store"],
    }
    for name, flags in ways.items():
        done = command("run", path, "--out", name, *flags)
        assert f"{name}/report.html" in done.stdout
        assert "INFO" not in done.stderr
    for file in ("prices.csv", "exceedance.csv"):
        assert len({Path(name, file).read_bytes() for name in ways}) == 1
    records = [json.loads(Path(name, "run.json").read_text()) for name in ways]
    assert [record["cubes"]["storm"]["reused"] for record in records] == [False, False, True, False]
    assert ["flow_run" in record for record in records] == [False, False, True, False]
    assert (
        Path("one worker/prices.csv").read_text().splitlines()[0]
        == "contract,method,price,std_error,expected_loss,attachment_probability,exhaustion_probability"
    )


@pytest.mark.parametrize(
    ("stated", "words"),
    [
        (study({"layer": LAYER | {"limt": 1}}), 'Did you mean "limit"'),
        (assigned(example("hurricanes"), ["hazards", "hurricane", "catalogue", "date"], "day"), 'no column "day"'),
        (
            assigned(example("hurricanes"), ["hazards", "hurricane", "indicators", "wind", "threshold"], 160),
            "too few excesses",
        ),
        (study({"layer": LAYER | {"term": 3}}), "longer than the cube"),
        (
            study({"layer": {"type": "excess_of_loss", "retention": 1}}, hazard(GPD | {"shape": 1.1})),
            "mean loss is infinite",
        ),
    ],
)
def test_bad_input_exits_with_2_before_prefect_starts_and_writes_nothing(stated, words, capsys, monkeypatch):
    monkeypatch.setattr("catcube.flows.orchestration.reach_server", None)
    assert main(["run", saved(stated)]) == 2
    assert words in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["study.toml"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--workers", "0"], "workers: should be greater than 0"),
        (["--paths", "1e12"], "more than the limit"),
        (["--out", "study.toml"], "is a file"),
        (["--store", "nowhere://x"], "no kind of place that catcube uses"),
        (["--store", "s3://key:hunter2@bucket/x"], "has a password"),
        (["--cluster", "absent.toml"], "cannot be read"),
        (["--as-of", "yesterday"], "a date such as"),
    ],
)
def test_bad_flags(flags, words, capsys):
    assert main(["run", saved(study()), "--direct", *flags]) == 2
    message = capsys.readouterr().err
    assert words in message
    assert "hunter2" not in message


def test_the_cube_commands(capsys):
    assert main(["check", saved(study())]) == main(["run", "study.toml", "--direct"]) == 0
    assert "about 60,000 events" in capsys.readouterr().out
    for arguments, words in (
        (["list"], "complete"),
        (["show", "storm"], "paths = 20000"),
        (["verify"], "sound"),
        (["export", "storm", "--format", "ept", "--out", "ept.csv", "--return-periods", "10"], "Wrote"),
        (["prune"], "dry run"),
        (["prune", "--yes"], "removed"),
        (["list"], "No cubes"),
    ):
        assert main(["cubes", *arguments]) == 0
        assert words in capsys.readouterr().out
    assert pd.read_csv("ept.csv")["EPType"].tolist() == [1, 2, 3, 4]
    assert main(["cubes", "show", "storm"]) == 2


def test_a_script_without_a_main_guard_can_start_workers():
    Path("script.py").write_text(
        f"import catcube\nprint(catcube.run({saved(study())!r}, direct=True, workers=1).run['cluster'])\n"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, check=True, timeout=120)
    assert (done.stdout, done.stderr) == ("{'kind': 'local', 'workers': 1}\n", "")


def test_a_demo_does_not_overwrite_an_edited_study():
    Path("out").mkdir()
    Path("out/hurricanes.toml").write_text("# mine")
    with pytest.raises(catcube.InputError, match="would be lost"):
        catcube.demo(out="out", direct=True)
