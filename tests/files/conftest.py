"""Fixtures that write a file and read it. A warning that a test does not expect fails it."""

import warnings

import pytest

import pqtail as pq
from pqtail._files.timestamps import read_timestamps


@pytest.fixture(autouse=True)
def _no_stray_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.fixture
def read(write):
    return lambda content, **options: pq.read_distribution(write(content), **options)


@pytest.fixture
def load(write):
    return lambda content, name="model.toml", **options: pq.load_model(
        write(content, name), **options
    )


@pytest.fixture
def times(write):
    return lambda content, column=None: read_timestamps(write(content), column)
