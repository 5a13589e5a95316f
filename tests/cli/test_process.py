"""The command as a process: signals, pipes and code pages."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

TWO = str(Path(__file__).parents[2] / "examples" / "two_class.toml")
PQTAIL = [sys.executable, "-m", "pqtail"]

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


@posix_only
@pytest.mark.parametrize("workers", ["1", "2"])
def test_ctrl_c_ends_a_run_cleanly(workers):
    flags = ["--p", "0.999", "--rtol", "1e-8", "--max-seconds", "600", "--progress"]
    with subprocess.Popen(
        [*PQTAIL, "quantile", TWO, *flags, "--workers", workers],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        # A shell's background jobs inherit the order to ignore Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            bar = b""
            while bar.count(b"cycles") < 3 and (more := process.stderr.read1()):
                bar += more
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=30)
        finally:
            process.kill()
    assert (process.returncode, out) == (130, b"")
    assert err.endswith(b"pqtail: interrupted\n")
    assert b"Traceback" not in err


@posix_only
def test_a_closed_pipe_ends_it_in_silence():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*PQTAIL, "example"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize(("form", "name"), [([], rb"\u97f3"), (["--csv"], "音".encode())])
def test_a_name_outside_the_terminals_code_page(tmp_path, form, name):
    model = tmp_path / "model.toml"
    model.write_text(Path(TWO).read_text().replace("high", "音"), encoding="utf-8")
    done = subprocess.run(
        [*PQTAIL, "quantile", model, "--p", "0.9", "--exact", *form],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    assert name in done.stdout
