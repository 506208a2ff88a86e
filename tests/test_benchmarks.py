"""The benchmarks are not timed here, but their studies must stay ones that catcube takes."""

import pytest

from benchmarks import harness, nightly, typed
from catcube.cli import main


@pytest.mark.parametrize(
    ("study", "contract"),
    [
        (harness.layer_study(), "layer"),
        (typed.bond_study(), "bond"),
        (harness.example("multi-trigger-bond", "rain"), "note"),
    ],
)
def test_stated_studies_give_a_model(study, contract):
    assert list(harness.model_of(study).market.contracts) == [contract]


def test_the_nightly_job_passes_the_check(tmp_path):
    assert main(["check", str(nightly.write_job(tmp_path / "job", years=200, layers=40))]) == 0
