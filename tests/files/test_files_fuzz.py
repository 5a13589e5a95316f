"""Damaged copies of the tests' own files give a result or a ModelError, and nothing else.

Set PQTAIL_FUZZ to a number of copies for a longer run.
"""

import contextlib
import gzip
import os
import random
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from files_writers import Pcapng, pcap, workbook
from test_files_tables import MATRIX, READ

import pqtail as pq

COPIES = int(os.environ.get("PQTAIL_FUZZ", 12))
PIECES = [
    *(bytes([byte]) for byte in b'0019.,;:e-+"#%{}[]()<>=|/ \t\n\\\0\xff'),
    *(b"nan", b"inf", b"1e999", b"1e-320", b"9" * 30, b" ms", b" B", b"\xc2\xb2", b"\xd9\xa3"),
]
OPTIONS = [{}, {}, {"column": 0}, {"column": 1}, {"counts": 1}, {"maximum": 1e4}, {"cumulative": 1}]


def originals():
    ng = Pcapng()
    blocks = [ng.section(), ng.interface((9, b"\x09"), (13, b"\4")), ng.packet(60, 5)]
    yield (
        "pcapng",
        b"".join([*blocks, ng.packet(99, 7, options=[(2, bytes(4))]), ng.block(5, bytes(12))]),
    )
    yield "pcap", pcap([60, 1514, 70], snap=4)
    yield "gzip", gzip.compress(b"size,count\n64,7\n594,4\n", mtime=0)
    yield "matrix", MATRIX.encode()
    yield "dates", b"Mar  5, 2024 10:15:58.1 +01:00\t64\nMar  6, 2024 10:15:58.4 +01:00\t64\n"
    if find_spec("openpyxl"):
        yield "xlsx", workbook(port=[["name", "traffic", "service"], ["a", "1 /s", "1 ms"]])
    for path in sorted((Path(__file__).parent / "inputs").iterdir()):
        yield path.name, b"".join(path.read_bytes().splitlines(keepends=True)[:30])
    for i, (text, _, _) in enumerate(READ):
        yield f"table {i}", text.replace("x" * 100, "").encode()


def damage(content, rng):
    for _ in range(rng.randint(1, 3)):
        at, piece = rng.randint(0, len(content)), rng.choice(PIECES)
        lines = content.splitlines(keepends=True) or [b""]
        content = rng.choice(
            [
                content[:at] + piece + content[at + len(piece) :],
                content[:at] + piece + content[at:],
                content[:at] + content[at + rng.randint(1, 12) :],
                content[:at],
                content.replace(rng.choice(lines), rng.choice([b"", *lines])),
            ]
        )
    return content


ORIGINALS = dict(originals())


@pytest.mark.parametrize("name", ORIGINALS)
def test_damage(name, read, times, load):
    warnings.simplefilter("ignore", pq.AccuracyWarning)
    rng = random.Random(name)
    for _ in range(COPIES * (10 if "pcap" in name else 1)):
        content = damage(ORIGINALS[name], rng)
        with contextlib.suppress(pq.ModelError):
            assert 0 < read(content, **rng.choice(OPTIONS)).mean < np.inf
        with contextlib.suppress(pq.ModelError):
            assert np.isfinite(times(content).values).all()
        with contextlib.suppress(pq.ModelError):
            assert 0 <= load(content, "model").load < 1
