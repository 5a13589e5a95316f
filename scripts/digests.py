"""Prints a digest of the bits of several seeded results, to compare one platform with another."""

import hashlib
import platform
import warnings
from importlib.metadata import version

import pqtail as pq

EXAMPLES = ("two_class", "switch_port", "drr_port", "bursty_port")


def digest(name: str, method: str) -> str:
    """Of the last class's quantile in an example."""
    model = pq.load_model(f"examples/{name}.toml")
    tail = 1e-2 if method == "naive" else 1e-6
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pq.AccuracyWarning)
        found = pq.quantile(
            model,
            len(model.classes) - 1,
            tail=tail,
            method=method,
            rtol=0.05,
            rng=1,
            max_seconds=600,
        )
    bits = repr((found.value, found.ci, found.cycles)).encode()
    return f"{name:12} {method:6} {hashlib.sha256(bits).hexdigest()[:8]} {found.value!r}"


if __name__ == "__main__":
    print(f"Python {platform.python_version()}, NumPy {version('numpy')}, SciPy {version('scipy')}")
    for example in EXAMPLES:
        print(digest(example, "naive"), digest(example, "auto"), sep="\n", flush=True)
