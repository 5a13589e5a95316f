"""The commands and flags for shapers, policers, a shared memory and means."""

import pytest

import pqtail as pq
from pqtail._cli import main

TABLE = "name,traffic,size,{}\ndata,50 Mbit/s,1250 B,{}\n"
QUICK = ["--link", "100M", "--seed", 1, "--rtol", 0.1]


@pytest.fixture
def pqtail(capsys, tmp_path):
    def run(command, headings, cells, *words, status=0):
        (table := tmp_path / "port.csv").write_text(TABLE.format(headings, cells))
        found = main([str(word) for word in (command, table, *QUICK, *words, "--json")])
        captured = capsys.readouterr()
        assert found == status, captured.err
        return pq.load_results(captured.out) if captured.out else captured.err

    return run


def test_a_mean_is_that_of_pollaczek_and_khinchine(pqtail):
    found = pqtail("mean", "notes", "", "--metric", "jitter")[0]
    assert abs(found.value - 50) < 4 * found.stderr < 25


def test_the_flags_give_a_shaper_and_a_mean_sla(pqtail):
    shaper = ["--shaper", "90 Mbit/s", "1 B", "debt"]
    found = pqtail("rate", "notes", "", *shaper, "--sla-mean", "data", "350 us")
    assert found.original.shaper == pq.Shaper(rate="90 Mbit/s", burst="1 B", debt=True)
    # With so small a bucket it is an M/D/1 queue at the shaper's rate, and then 100 us on the link.
    gap = (250**2 + 500 * 200) ** 0.5 - 250
    assert found.bit_rate == pytest.approx(1e10 / gap, rel=0.1)


@pytest.mark.parametrize("words", [["90 Mbit/s"], ["90 Mbit/s", "6 kB", "owing"]])
def test_a_shaper_needs_its_rate_and_its_burst(pqtail, words):
    assert "a rate and a burst" in pqtail("mean", "notes", "", "--shaper", *words, status=2)


def test_a_burst_is_what_the_library_finds(pqtail):
    found = pqtail(
        "burst", "policer rate,policer burst", "80 Mbit/s,5000 B", "--class", 0, "--loss", 1e-3
    )
    assert found.part == "burst"
    assert found.value == pq.min_burst(found.original, 0, loss=1e-3, rtol=0.1, rng=1).value


def test_a_memory_is_what_the_library_finds(pqtail):
    found = pqtail("memory", "alpha,loss", "2,1e-4", "--memory", "20 packets")
    assert found.original.memory == pq.Memory(size="20 packets")
    assert (found.part, found.unit) == ("memory", "jobs")
    assert found.value == pq.min_memory(found.original, rtol=0.1, rng=1).value


def test_a_loss_is_saved_with_its_causes(pqtail):
    found = pqtail("loss", "policer rate,policer burst,buffer", "60 Mbit/s,9000 B,3 packets")[0]
    assert set(found.causes) == {"policer", "buffer"}
    assert sum(found.causes.values()) == pytest.approx(found.value)
