"""The project's metadata matches its tree."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_every_subpackage_goes_into_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {".".join(p.parent.relative_to(ROOT).parts) for p in ROOT.glob("pqtail/**/*.py")}
    assert set(listed) == found | {"pqtail._examples"}
