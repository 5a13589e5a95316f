"""Model files: TOML, JSON, and class tables in CSV."""

from collections.abc import Mapping
from typing import Any

from pqtail._errors import ModelError
from pqtail._files.text import FilePath, path_text, printable, read_text
from pqtail._model import Model, Scheduler
from pqtail._model.description import build_model
from pqtail._model.parts import located

MAX_MEGABYTES = 64


def load_model(
    path: FilePath,
    *,
    link: str | None = None,
    overhead: str | None = None,
    min_frame: str | None = None,
    time_unit: str | None = None,
    scheduler: Scheduler | Mapping[str, Any] | str | None = None,
    encoding: str | None = None,
) -> Model:
    """Read a model from a TOML or JSON file."""
    name = path_text(path)
    with located(printable(name)):
        text = read_text(name, MAX_MEGABYTES, encoding)
        import json
        import tomllib

        try:
            data = (json.loads if name.lower().endswith(".json") else tomllib.loads)(text.content)
        except ValueError as error:
            raise ModelError(str(error)) from None
        given = {"link": link, "overhead": overhead, "min_frame": min_frame, "scheduler": scheduler}
        data |= {key: value for key, value in given.items() if value is not None}
        return build_model(data, time_unit=time_unit)
