"""The changes by ``dataclasses.replace`` that would not do what they seem to, on a link."""

import sys
import warnings

from pqtail._errors import AccuracyWarning, ModelError
from pqtail._model.checks import brief
from pqtail._model.classes import Port
from pqtail._model.schedulers import Weighted
from pqtail._model.units import find_time_unit

# A whole quantum of at least the smallest Ethernet frame could well be meant as bytes.
_LEAST_BYTES = 64
# From Python 3.13, ``replace`` takes one call more.
_CALLER = 5 if sys.version_info >= (3, 13) else 4


def check_copy(copy: Port, original: Port) -> None:
    """Refuse a new label on the same service times, and warn of quanta that look like bytes."""
    times = {each.name: each.service for each in original.classes}
    if not (
        copy.link and original.link and any(times.get(c.name) == c.service for c in copy.classes)
    ):
        return
    if copy.link != original.link:
        raise ModelError(
            "link: replace would change the record of the link, and not the service times. Use "
            "model.with_link('10 Gbit/s') for another rate, or build it anew for other framing"
        )
    old, new = (find_time_unit(each.time_unit or "") for each in (original, copy))
    if old and new and old != new:
        raise ModelError(
            "time_unit: replace would rename the unit, and not convert the times. "
            "Give time_unit to load_model or Model.from_link"
        )
    scheduler = copy.scheduler
    if not (isinstance(scheduler, Weighted) and scheduler._in_work):
        return
    before = original.scheduler._shares if type(original.scheduler) is type(scheduler) else {}
    for name, share in scheduler._shares.items():
        if share != before.get(name) and share >= _LEAST_BYTES and share.is_integer():
            warnings.warn(
                f"the quantum of class {brief(name)} is {share:g} {copy.time_unit} of service, "
                "not bytes. To give quanta in bytes, use model.with_scheduler",
                AccuracyWarning,
                stacklevel=_CALLER,
            )
            return
