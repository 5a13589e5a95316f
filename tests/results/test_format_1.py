"""Saved results must load for ever: those of version 0.1.0 in format1/, and later ones beside it.

Add a folder for a version that saves more. Never edit a file.
"""

import json
from pathlib import Path

import pytest

import pqtail as pq
from pqtail._results import Result
from pqtail._saved import _kinds

SAVED = sorted(Path(__file__).parent.glob("format1*/*.json"))


def assert_holds(new, old, where):
    """Everything in ``old`` is in ``new``, which a later version may have added to."""
    if isinstance(old, dict):
        for key, item in old.items():
            assert_holds(new[key], item, f"{where}.{key}")
    elif isinstance(old, list):
        for i, pair in enumerate(zip(new, old, strict=True)):
            assert_holds(*pair, f"{where}[{i}]")
    else:
        assert new == old, where


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_a_saved_result_loads_whole(path):
    old = json.loads(path.read_text())
    result = pq.load_results(path)
    new = json.loads(result.to_json())
    del old["version"]  # of the program that wrote the file
    assert_holds(new, old, path.stem)
    assert "highest priority first" in str(result)
    assert "<table>" in result._repr_html_()


def test_every_kind_of_result_has_a_saved_file():
    loaded = {type(pq.load_results(path)) for path in SAVED}
    assert loaded == set(_kinds(Result))
