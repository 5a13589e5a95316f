"""A trace from its table in a model's description, and back."""

import base64
import binascii
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqtail._errors import ModelError
from pqtail._model.checks import store
from pqtail._model.laws import Law
from pqtail._model.parts import ROW_OPTIONS, check_table
from pqtail._model.recordings import Recorded, Replay
from pqtail._model.scales import TimeScale, read_quantity
from pqtail._model.traces import Trace

#: Takes a trace's table, with the key "file", and whether the model wants sizes.
ReadTrace = Callable[[Mapping[str, Any], bool], Trace]

_KEYS = ("times", "sizes", "durations", "time_unit", "copies")
_FILE_KEYS = (*_KEYS, "unit", "column", "checksum", "window", *ROW_OPTIONS)
#: A longer series is saved as base64 of its little-endian doubles, which is half as long.
_LISTED = 1000


def build_trace(
    table: Mapping[str, Any], scale: TimeScale, read_trace: ReadTrace | None, *, sized: bool | None
) -> tuple[Replay, Law, bool]:
    """The arrivals and the law of a class's or a flow's ``table``, and whether that is of sizes.

    ``sized`` says whether it must be, or must not.
    """
    if clash := sorted(table.keys() & {"traffic", "arrivals", "size", "service"}):
        raise ModelError(f"it sets the jobs' times and sizes, so leave out {clash[0]}")
    spec = table["trace"]
    trace = spec if isinstance(spec, Trace) else _trace(spec, read_trace, sized is not False)
    if sized and trace.sizes is None:
        raise ModelError("on a link, give sizes in place of durations")
    if sized is False and trace.sizes is not None:
        raise ModelError(
            "sizes need the link's rate: give link='10 Gbit/s', or --link on the command line; "
            "or give durations"
        )
    factor = 1.0
    if trace.time_unit:
        factor = scale.time("time_unit", f"1 {trace.time_unit}")
    elif not isinstance(spec, Trace):
        try:
            factor = scale.time("times", 1)
        except ModelError:
            raise ModelError("the times have no unit; give time_unit, such as 's'") from None
    arrivals, law = trace._parts(factor)
    return replace(arrivals, time_unit=None), law, trace.sizes is not None


def _trace(spec: object, read_trace: ReadTrace | None, sized: bool) -> Trace:
    spec = {"file": spec} if isinstance(spec, str) else spec
    named = isinstance(spec, Mapping) and "file" in spec
    table = check_table(spec, ["file" if named else "times"], _FILE_KEYS if named else _KEYS)
    if isinstance(table.get("copies"), str):
        table["copies"] = read_quantity("copies", table["copies"])
    if named:
        if read_trace is None:
            raise ModelError("only a model file can name a file; pass read_trace(path)")
        return read_trace(table, sized)
    idle = table.get("copies") == 0
    series = {key: _decoded(key, table[key]) for key in _KEYS[:3] if key in table}
    fields: dict[str, Any] = table | series | ({"copies": 1} if idle else {})
    trace = Trace(**fields)
    if idle:  # As a search may have left it.
        store(trace, copies=0)
    return trace


def trace_data(arrivals: Replay, law: Recorded, key: str) -> dict[str, Any]:
    """``key`` is "sizes" or "durations"."""
    series = {"times": _encoded(arrivals.times.values), key: _encoded(law.values)}
    return series | {"copies": arrivals.copies}


def _encoded(values: NDArray[np.float64]) -> Any:
    if values.size <= _LISTED:
        return values.tolist()
    return {"base64": base64.b64encode(values.astype("<f8").tobytes()).decode("ascii")}


def _decoded(key: str, data: Any) -> Any:
    if isinstance(data, str):
        raise ModelError(f"{key} names a column, so give the file too")
    if not isinstance(data, Mapping):
        return data
    text = check_table(data, ["base64"], [])["base64"]
    try:
        return np.frombuffer(base64.b64decode(text, validate=True), "<f8")
    except (binascii.Error, TypeError, ValueError):
        raise ModelError(f"{key} is damaged: it is not the base64 of some doubles") from None
