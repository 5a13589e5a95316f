"""Workbooks, gzip, the limits on a file, and the units of the files that a model names."""

import gzip
import io
import sys
import zipfile

import pytest
from files_writers import workbook

import pqtail as pq
from pqtail._cli import main

HEADER = ["name", "traffic (Mbit/s)", "size", "law", "p (%)", "limit (us)"]
ROWS = [HEADER, ["a", 1.234, 200, "exponential", 0.99999, 50], ["b", 400, "1,5 kB"]]
SERVER = '[[class]]\nname = "{}"\ntraffic = {}\nservice = {{ file = "{}"{} }}\n'


def test_a_workbook_equals_its_csv(load):
    pytest.importorskip("openpyxl")

    def formats(sheet):
        sheet["C2"].number_format = '#,##0 "B"'
        sheet["E2"].number_format = "0.0%"
        sheet.merge_cells("D2:D3")

    content = workbook(formats, cover=[["Port 7"]], port=ROWS)
    text = ",".join(HEADER) + "\na,1.234,200 B,exponential,99.999,50\nb,400,1500 B,exponential\n"
    assert load(content, "a.xlsx", link="1 Gbit/s") == load(text, "a.csv", link="1 Gbit/s")


def test_workbooks_that_ask(load, read):
    pytest.importorskip("openpyxl")
    one, two = ([["name", "traffic", "size"], [name, "1 kpps", "64 B"]] for name in "ab")
    content = workbook(east=one, west=two)
    with pytest.raises(pq.ModelError, match="set sheet"):
        load(content, link="1 Gbit/s")
    assert load(content, link="1 Gbit/s", sheet="west").classes[0].name == "b"
    with pytest.raises(pq.ModelError, match="formula in D2.*no value"):
        load(workbook(port=[[*one[0], "batch"], [*one[1], "=2*2"]]), link="1 Gbit/s")
    assert read(workbook(sizes=[["size", "count"], [10, 1], [20, 3]])).mean == 17.5


def test_a_command_takes_the_sheet(tmp_path, capsys):
    pytest.importorskip("openpyxl")
    east, west = (
        [["name", "traffic", "size"], [name, "1 kpps", "64 B"]] for name in ("up", "down")
    )
    (path := tmp_path / "ports.xlsx").write_bytes(workbook(east=east, west=west))
    assert main(["quantile", str(path), "--link=1G", "--p=0.9", "--exact", "--sheet=west"]) == 0
    assert "down" in capsys.readouterr().out


def test_a_workbook_without_the_extra_and_one_that_unpacks_too_far(load, monkeypatch):
    def archive(size):
        data = io.BytesIO()
        with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
            file.writestr("xl/workbook.xml", bytes(size))
        return data.getvalue()

    with pytest.raises(pq.ModelError, match="limit of 32 MB, unpacked"):
        load(archive(33_000_000))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="'xlsx' extra"):
        load(archive(1))


def test_gzip_is_limited_as_it_unpacks(load):
    text = b"name,traffic,service\na,1 /s,1 ms\n"
    assert load(gzip.compress(text), "a.csv.gz") == load(text, "a.csv")
    with pytest.raises(pq.ModelError, match="limit of 16 MB"):  # It would unpack to 5 GB.
        load(gzip.compress(b"#" * 10**6) * 5000, "a.toml.gz")
    with pytest.raises(pq.ModelError, match="limit of 8 MB for text with emoji"):
        load(gzip.compress(b"#" * 10**6) * 9 + gzip.compress("\U0001f600".encode()), "a.toml.gz")
    with pytest.raises(pq.ModelError, match="cut short"):
        load(gzip.compress(text)[:-9], "a.csv.gz")


@pytest.mark.parametrize(
    ("item", "count", "what"), [("[],", 600_000, "lists"), ("0,", 10_200_000, "values")]
)
def test_documents_are_limited_by_what_they_would_build(load, item, count, what):
    with pytest.raises(pq.ModelError, match=f"over the limit of .* {what}"):
        load('{"class": [' + item * count + "0]}", "a.json")


def test_a_misplaced_key_is_named(load):
    with pytest.raises(pq.ModelError, match="'time_unit' must stand above"):
        load('[[class]]\nname = "a"\ntime_unit = "ms"\n')


def test_the_unit_of_a_named_file(load, write):
    write("size_kb,latency_us\n1,200\n3,400\n", "us.csv")
    write("1 ms\n0.003 s\n", "mixed.csv")
    write("2\n", "bare.csv")
    write("# service time in us and its CDF\n0 0\n600 1\n", "titled.txt")
    write("ms\n2\n", "ms.csv")

    def mean(name, keys=""):
        text = 'time_unit = "ms"\n' + SERVER.format("a", 0.01, name, keys)
        return load(text).classes[0].service.mean

    assert mean("us.csv", ', unit = "us"') == pytest.approx(0.3)
    assert mean("us.csv", ', column = "latency_us"') == pytest.approx(0.3)
    assert mean("mixed.csv", ', unit = "ms"') == pytest.approx(2)
    assert mean("bare.csv", ', unit = "250 us"') == pytest.approx(0.5)
    for name, keys, message in [
        ("titled.txt", ', unit = "ms"', "gives its values in 'us'"),
        ("bare.csv", "", "'unit' is missing"),
        ("bare.csv", ', unit = "0 us"', "multiple of one"),
        ("us.csv", ', unit = "ms", column = 0', "gives its values in 'kB'"),
    ]:
        with pytest.raises(pq.ModelError, match=message):
            mean(name, keys)
    both = SERVER.format("a", 1e-4, "us.csv", ", column = 1") + SERVER.format(
        "b", 0.1, "ms.csv", ""
    )
    with pytest.raises(pq.ModelError, match="files are in us and ms"):
        load(both)


def test_a_class_table_names_the_counts(load, write):
    write("7 64\n4 594\n1 1518\n", "mix.txt")
    model = load("name,traffic,file,unit,counts\na,1 kpps,mix.txt,B,0\n", "a.csv", link="8 Mbit/s")
    assert model.classes[0].service.mean == pytest.approx(pq.IMIX.mean)
