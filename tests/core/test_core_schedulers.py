"""Each scheduler on small traces worked out from its definition. Jobs are (time, lane, size)."""

import pytest
from core_helpers import replay


def starts(*arguments, **keywords):
    return [job.start for job in replay(*arguments, **keywords)]


def test_strict_priority_finishes_the_job_in_service_first():
    assert starts([(0, 2, 4), (1, 1, 1), (2, 0, 2), (3, 0, 1)]) == [0, 7, 4, 6]


def test_a_departure_comes_before_an_arrival_at_the_same_time():
    assert starts([(0, 1, 2), (1, 1, 1), (2, 0, 1)]) == [0, 2, 3]


def test_preempted_jobs_resume_where_they_stopped():
    jobs = replay([(0, 2, 4), (1, 1, 2), (2, 0, 1), (2.5, 2, 1)], "preemptive")
    assert [(job.start, job.end) for job in jobs] == [(0, 7), (1, 4), (2, 3), (7, 8)]


def test_drr_carries_the_deficit_over():
    # Lane 1 sends 2 of its 3 and keeps 1; lane 2 sends 1 + 1; then lane 1 has 4, for two jobs.
    script = [(0, 1, 2)] * 3 + [(0, 2, 1)] * 3
    assert starts(script, "drr", {1: 3, 2: 2}, lanes=3) == [0, 4, 6, 2, 3, 8]


def test_drr_forgets_the_deficit_of_a_lane_that_empties():
    # Lane 1 leaves 2 unspent at time 0. Back with 3, not 5, its job of 4 waits a round.
    script = [(0, 1, 1), (0, 2, 2), (0, 2, 2), (0, 2, 2), (0.5, 1, 4)]
    assert starts(script, "drr", {1: 3, 2: 2}, lanes=3) == [0, 1, 3, 9, 5]


def test_strict_lanes_go_before_the_group():
    script = [(0, 1, 2), (0, 2, 2), (1, 0, 3)]
    assert starts(script, "drr", {1: 2, 2: 2}, lanes=3) == [0, 5, 2]


@pytest.mark.parametrize("quantum", [1e-9, 1e-30, 1e-100])
def test_a_tiny_quantum_does_not_spin(quantum):
    # In the limit the order is that of the fluid finishing times: 2.5, 3, 4, 5.
    script = [(0, 1, 3), (0, 1, 1), (0, 2, 5), (0, 2, 5)]
    assert starts(script, "drr", {1: quantum, 2: 2 * quantum}, lanes=3) == [5, 8, 0, 9]


@pytest.mark.parametrize("unit", [0.1, 1 / 3, 8 / 3e9, 7e8])
def test_jobs_that_fill_a_quantum_exactly_fit_in_any_unit(unit):
    script = [(0, 1, unit)] * 4 + [(0, 2, unit)]
    found = starts(script, "drr", {1: 0.3 * (10 * unit), 2: unit}, lanes=3)
    assert [start / unit for start in found] == pytest.approx([0, 1, 2, 4, 3])


def test_wrr_counts_jobs_whatever_their_size():
    script = [(0, 1, 5)] * 3 + [(0, 2, 1)] * 2
    assert starts(script, "wrr", {1: 2, 2: 1}, lanes=3) == [0, 5, 11, 10, 16]


def test_wfq_sends_the_earliest_fluid_finisher():
    # Finish tags: lane 1 has 2, 4, 6; lane 2 has 3, 6.5.
    script = [(0, 1, 4)] * 3 + [(0, 2, 3), (0, 2, 3.5)]
    assert starts(script, "wfq", {1: 2, 2: 1}, lanes=3) == [0, 7, 11, 4, 15]


@pytest.mark.parametrize(("size", "order"), [(6.9, [0, 1, 17.9, 11]), (7.1, [0, 1, 11, 12])])
def test_wfq_virtual_time_speeds_up_when_a_lane_s_fluid_runs_out(size, order):
    # Lane 1's fluid ends at time 2, between events. So virtual time is 1 + (5 - 2) = 4 at time 5,
    # and the newcomer's tag, 4 + size, competes with the 11 of lane 2's second job.
    script = [(0, 1, 1), (0, 2, 10), (0, 2, 1), (5, 3, size)]
    assert starts(script, "wfq", {1: 1, 2: 1, 3: 1}) == pytest.approx(order)


def test_lanes_beyond_the_first_word_of_the_mask_keep_their_order():
    script = [(0, lane, 1) for lane in (255, 64, 63, 128, 0)]
    assert starts(script, lanes=256) == [4, 2, 1, 3, 0]
