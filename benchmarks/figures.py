"""The studies' stored results, and the tables that the docs and the README include."""

import ast
import hashlib
import json
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RESULTS, FOLDER = ROOT / "benchmarks" / "results.json", ROOT / "docs" / "figures"


def _of(**parts):
    return [f"{script}.{part}" for script, names in parts.items() for part in names.split()]


#: By each file of docs/figures, the studies whose tables it holds.
FIGURES = {
    "costs": _of(speed="costs"),
    "rare": _of(
        rare="rows first second", sources="rare_causes", limits="rare_causes", timed="rare_causes"
    ),
    "robustness": _of(rare="sweep", configs="table spellings fuzz"),
    "ablation": _of(ablation="quick costly"),
    "ports": _of(ports="check check_limits searches voice plain as_poisson"),
    "bounds": _of(ports="bounds", limits="bounds", timed="worst_case"),
    "strict": _of(accuracy="known unseen laws heavy mse"),
    "weighted": _of(accuracy="systems markov loose spells common field field_naive against_naive")
    + _of(accuracy="forced forced_heavy heavy_naive weighted"),
    "diagnostics": _of(accuracy="diagnostics"),
    "buffers": _of(buffers="rows markov overload rings unfilled"),
    "pools": _of(pools="rows exact common markov against_naive general"),
    "periodic": _of(periodic="rows lone chain common many against_naive"),
    "paths": _of(paths="rows jackson one_hop heavy against_naive losses deep"),
    "limits": _of(limits="rows rough_rows closed_forms markov against_naive deep"),
    "timed": _of(timed="rows closed_forms against_naive deep"),
    "sources": _of(
        sources="rows apart unlike",
        traces="copies",
        callers="rows no_room erlang_a odd_patience chains renewals bursts",
    ),
    "traces": _of(traces="held_out capacity synthetic_traces drifting fits poisson"),
    "ciw": _of(pools="ciw"),
    "ns3": _of(limits_ns3="shaper", paths_ns3="path"),
    "linux": _of(limits_linux="waits"),
    "inet": _of(timed="inet"),
    "speed": _of(
        speed="plain table weighted field check threads scaling memory laws",
        buffers="speed",
        pools="speed large",
        limits="speed",
        slowdown="field",
        embedding="imports memory",
    ),
    "timed_speed": _of(timed="speed", slowdown="unused_parts"),
    "traces_speed": _of(traces="speed"),
    "hops": _of(paths="speed"),
    "scale_out": _of(scale_out="chunks sweep"),
    "planning": _of(planning="verdicts sizing orders", buffers="weights"),
    "exact": _of(exact="errors"),
    "departures": _of(cross_entropy="departures"),
    "trust": _of(cross_entropy="trust"),
    "paper_blocking": _of(paper="served_before"),
    "paper_two": _of(paper="two_classes"),
    "paper_eight": _of(paper="eight_classes"),
}
STUDIES = [study for studies in FIGURES.values() for study in studies]
_TIMED = ("costs", "speed", "timed_speed", "traces_speed", "hops", "scale_out", "linux")
#: These measure time, so nothing runs beside them.
ALONE = {
    *(s for name in _TIMED for s in FIGURES[name]),
    *("ports.check", "ports.check_limits", "paths_ns3.path"),
}


def code_digest():
    """Of the library. Comments and docstrings of its Python are no part of it."""
    digest = hashlib.sha256()
    for path in sorted((ROOT / "pqtail").rglob("*.py")):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for node in ast.walk(tree):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
                node
            ):
                del node.body[0]
        digest.update(ast.unparse(tree).encode())
    for path in sorted((ROOT / "csrc").iterdir()):
        digest.update(path.read_bytes() if path.suffix in (".pyx", ".pxd", ".pxi", ".h") else b"")
    return digest.hexdigest()[:12]


def tables_in(output):
    """The rows of a study's Markdown tables, by their headers."""
    tables, lines = {}, [line for line in output.splitlines() if line.startswith("|")]
    for line, after in zip(lines, [*lines[1:], ""], strict=True):
        if after.startswith("|---"):
            rows = tables.setdefault(line, [])
        elif not line.startswith("|---"):
            rows.append(line)
    return tables


def stored():
    return json.loads(RESULTS.read_text(encoding="utf-8")) if RESULTS.exists() else {}


def store(study, result):
    results = stored() | {study: result}
    text = json.dumps(
        {s: results[s] for s in STUDIES if s in results}, indent=1, ensure_ascii=False
    )
    (scratch := RESULTS.with_suffix(".new")).write_text(text + "\n", encoding="utf-8")
    scratch.replace(RESULTS)


def markdown(name, results):
    """Tables with the same header are joined."""
    tables, studies = {}, FIGURES[name]
    for study in studies:
        for header, rows in results[study]["tables"].items():
            tables.setdefault(header, []).extend(rows)
    blocks = [
        "\n".join([header, "|" + "---|" * (header.count("|") - 1), *rows])
        for header, rows in tables.items()
    ]
    cpus = " and ".join(dict.fromkeys(results[study]["cpu"] for study in studies))
    return "\n\n".join([*blocks, f"*From `python benchmarks/run.py {name}`, on {cpus}.*\n"])


def texts(results):
    """By path, what each file should hold. A figure waits until all its studies have results."""
    ready = [name for name, studies in FIGURES.items() if set(studies) <= set(results)]
    found = {FOLDER / f"{name}.md": markdown(name, results) for name in ready}
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    for name in ready:
        marks = rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
        readme = re.sub(marks, lambda _, name=name: markdown(name, results), readme)
    return found | {ROOT / "README.md": readme}


def write():
    for path, text in texts(stored()).items():
        if not path.exists() or path.read_text(encoding="utf-8") != text:
            path.write_text(text, encoding="utf-8")
