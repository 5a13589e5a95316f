"""A model's buffers and ring: their sizes in words, and whether they can work."""

from pqtail._errors import ModelError
from pqtail._model.buffers import FIT_SLACK, Buffer
from pqtail._model.charges import byte_time, overhead_time
from pqtail._model.checks import brief
from pqtail._model.classes import JobClass, Port


def size_text(model: Port, buffer: Buffer) -> str:
    """A buffer's size, in the unit in which it would be configured."""
    if buffer.work is None:
        return f"{buffer.jobs:,} {'packet' if model.link else 'job'}{'s' * (buffer.jobs != 1)}"
    return work_text(model, buffer.work)


def work_text(model: Port, work: float) -> str:
    if model.link:
        return f"{work / byte_time(model):,.7g} B"
    return f"{work:.6g} {model.time_unit or 'of work'}"


def check_port(model: Port) -> None:
    """Refuse a ring that cannot work, and a buffer that no job of its class fits."""
    if model.tx_ring and model.scheduler._preemptive:
        raise ModelError(
            "tx_ring cannot go with preemption: a job in the ring is past the scheduler, "
            "so nothing can interrupt it"
        )
    if model.tx_ring and model.servers > 1:
        raise ModelError("tx_ring cannot go with several servers: a ring feeds one link")
    for each in model.classes:
        check_fit(model, each)


def check_fit(model: Port, each: JobClass) -> None:
    if each.buffer and each.buffer.work:
        least = each.service._range[0] - overhead_time(model)
        if least > each.buffer.work * (1 + FIT_SLACK):
            raise ModelError(
                f"the buffer of class {brief(each.name)}, {size_text(model, each.buffer)}, is "
                f"too small for any of its jobs: the smallest is {work_text(model, least)}"
            )
