"""A host that takes others' models: they reach no file, memory or terminal that they should not."""

import io
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import pqtail as pq
from pqtail._cli import main

TWO = str(Path(__file__).parents[2] / "examples" / "two_class.toml")
CLASS = 'link = "1 Gbit/s"\n[[class]]\nname = "a"\n'
FLOW = '[flow]\nclass = "a"\ntraffic = "1 /s"\nsize = "100 B"\n'
NAMING = {
    "law.toml": CLASS + 'traffic = "1 /s"\nsize = {{ file = "{}/jobs.csv", unit = "B" }}',
    "trace.toml": CLASS + 'trace = {{ file = "{}/jobs.csv" }}',
    "table.csv": "name,traffic,file,unit\na,1 /s,{}/jobs.csv,B",
    "path.toml": FLOW + '[[hop]]\nmodel = "{}/port.toml"',
}
posix = pytest.mark.skipif(os.name != "posix", reason="needs links and resource limits")


@pytest.fixture
def root(tmp_path):
    for folder in (tmp_path / "root" / "data", tmp_path / "root2"):
        folder.mkdir(parents=True)
        (folder / "jobs.csv").write_text("time (s),size (B)\n0,100\n0.3,200\n1,300\n")
        (folder / "port.toml").write_text(CLASS + 'traffic = "1 /s"\nsize = "100 B"')
    (tmp_path / "root" / "link").symlink_to(tmp_path / "root2")
    return tmp_path / "root"


@posix
@pytest.mark.parametrize("name", NAMING)
def test_root_confines_every_file_that_a_model_names(root, name):
    def load(folder, **options):
        (root / name).write_text(NAMING[name].format(folder))
        return pq.load_model(root / name, link="1 Gbit/s", **options)

    inside = load("data/../data", root=root)
    for outside in ("../root2", root.parent / "root2", "link"):
        assert load(outside).load == inside.load
        with pytest.raises(pq.ModelError, match="outside the root"):
            load(outside, root=root)
    with pytest.raises(pq.ModelError, match="outside the root"):  # Nor is its absence told.
        load("../none", root=root)


@posix
def test_root_holds_in_the_files_of_hops_and_for_a_command(root, capsys):
    (root / "data" / "port.toml").write_text(NAMING["law.toml"].format("../../root2"))
    (root / "path.toml").write_text(NAMING["path.toml"].format("data"))
    assert main(["quantile", str(root / "path.toml"), "--p", "0.9", "--root", str(root)]) == 2
    assert "outside the root" in capsys.readouterr().err


@posix
@pytest.mark.parametrize("name", ["old.json", "old.csv", "old.png"])
def test_a_write_that_fails_leaves_the_old_file(tmp_path, name):
    old = tmp_path / name
    old.write_text("the old one")
    script = f"""
import resource, sys
import pqtail as pq
from pqtail._cli import main
if {name!r} == "old.png":
    import matplotlib.figure
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
if {name!r} == "old.png":
    sys.exit(main(["quantile", {TWO!r}, "--p", "0.9", "--exact", "--plot", {name!r}]))
result = pq.quantile(pq.load_model({TWO!r}), 0, p=0.9, cycles=2000, workers=1)
try:
    getattr(result, "to_" + {old.suffix[1:]!r})({name!r})
except OSError:
    sys.exit(2)
"""
    done = subprocess.run([sys.executable, "-B", "-c", script], cwd=tmp_path, capture_output=True)
    assert done.returncode == 2, done.stderr
    assert old.read_text() == "the old one"
    assert os.listdir(tmp_path) == [name]


@posix
def test_a_write_keeps_the_mode_and_follows_a_link(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to("real")
    result = pq.quantile(pq.load_model(TWO), 0, p=0.9, rtol=0.1, rng=1)
    result.to_json(tmp_path / "link")
    assert pq.load_results(tmp_path / "real") == result
    assert (tmp_path / "link").is_symlink() and (tmp_path / "real").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("part", "end", "added", "message"),
    [
        (
            "xl/worksheets/sheet1.xml",
            b"</sheetData>",
            b'<row r="1048576"/></sheetData><mergeCells><mergeCell ref="ALL3:ALL1048576"/>'
            b"</mergeCells>",
            "merged cells",
        ),
        ("xl/sharedStrings.xml", b"</sst>", b"<si/>" * 3_000_000 + b"</sst>", "far more strings"),
    ],
    ids=["merged", "strings"],
)
def test_a_small_workbook_that_would_grow_is_refused(tmp_path, part, end, added, message):
    book, data = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
    for row in (["name", "traffic", "service"], ["a", "1 /s", "1 ms"]):
        book.active.append(row)
    book.save(data)
    path = tmp_path / "port.xlsx"
    with zipfile.ZipFile(data) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        parts = {"xl/sharedStrings.xml": b"<sst></sst>"} | {x: old.read(x) for x in old.namelist()}
        for name, content in parts.items():
            new.writestr(name, content.replace(end, added) if name == part else content)
    assert path.stat().st_size < 50_000
    with pytest.raises(pq.ModelError, match=message):
        pq.load_model(path)


@pytest.mark.parametrize(
    "text",
    [
        'notes = ["\\u001b[2J"]\n' + CLASS + 'traffic = "1 /s"\nsize = "100 B"',
        CLASS + 'traffic = "1 /s"\nsize = { file = "jobs.csv", unit = "B" }',
        CLASS + 'traffic = "1 /s"\nsize = { file = "\\u001b[2J\\u009b.csv", unit = "B" }',
        CLASS + '"\\u001b[2J" = 1',
    ],
    ids=["note", "warning", "name of a file", "key"],
)
def test_no_control_character_reaches_the_terminal(tmp_path, capsys, text):
    (tmp_path / "jobs.csv").write_text("series,size\n" + "\x1b[2Ja,100\n\x07b,200\n" * 3)
    (tmp_path / "model.toml").write_text(text)
    main(["quantile", str(tmp_path / "model.toml"), "--p", "0.9", "--exact"])
    shown = "".join(capsys.readouterr())
    assert "[2J" in shown and shown.replace("\n", "").isprintable()


def test_only_true_cancels():
    model, log = pq.load_model(TWO), io.StringIO()
    how = {"rng": 1, "progress": lambda progress: log.write(f"{progress}\n")}
    assert pq.quantile(model, 1, p=0.999, **how).converged
    assert pq.check(model, pq.SLA(1, p=0.999, limit=11.7), method="auto", **how).verdict == "met"
    assert log.getvalue()


def test_a_flag_that_is_given_twice_is_an_error(capsys):
    assert main(["quantile", TWO, "--p", "0.9", "--servers", "1", "--servers=2"]) == 2
    assert "--servers is given twice" in capsys.readouterr().err
