"""What must hold wherever pqtail is installed. This file alone tests a wheel, from any folder."""

import json
import subprocess
import sys
from importlib.resources import files

import pytest

import pqtail as pq


def pqtail(*words):
    done = subprocess.run([sys.executable, "-m", "pqtail", *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_switch_port_agrees_with_its_exact_solution():
    table = pq.load_results(pqtail("example", "switch_port", "--json", "--seed", "1"))
    assert len(table) == 16
    for row in table:
        truth = pq.exact.quantile(row.model, row.job_class, tail=row.tail)
        assert row.value == pytest.approx(truth, abs=5 * row.stderr, rel=1e-6)


def test_the_examples_are_shipped_and_load(tmp_path):
    pqtail("example", "--copy", str(tmp_path / "examples"))
    models = {path.stem: pq.load_model(path) for path in (tmp_path / "examples").glob("*.toml")}
    assert {"switch_port", "two_class", "drr_port", "bursty_port"} <= set(models)
    sheet = str(tmp_path / "examples" / "switch_port.csv")
    assert json.loads(pqtail("check", sheet, "--link", "10 Gbit/s", "--json"))["verdict"] == "met"


@pytest.mark.parametrize("name", ["py.typed", "_core.pyi"])
def test_types_are_shipped(name):
    assert files("pqtail").joinpath(name).is_file()
