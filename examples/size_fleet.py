"""A small planning tool that embeds pqtail: choose a link speed for each port of a fleet.

    python examples/size_fleet.py examples/fleet.csv

The table has a row for each class of each port, highest priority first. Each port gets the
slowest standard speed that is sure to meet all its SLAs.
"""

import argparse
import csv
import sys
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import pqtail as pq

SPEEDS = (0.1, 1, 2.5, 5, 10, 25, 40, 100, 400)  # Gbit/s
COLUMNS = ("port", "class", "traffic", "size", "p", "limit")

Rows = list[dict[str, str]]


def read_fleet(path: str) -> dict[str, Rows]:
    """Group the rows of the table by port."""
    ports = defaultdict(list)
    with open(path, encoding="utf-8-sig", newline="") as file:
        reader = csv.DictReader(file, restval="")
        if missing := [name for name in COLUMNS if name not in (reader.fieldnames or ())]:
            raise ValueError(f"{path} lacks the columns {', '.join(missing)}")
        for row in reader:
            ports[row["port"]].append(row)
    return ports


def build_model(rows: Rows, gigabits: float) -> pq.Model:
    """Describe one Ethernet port at the given speed."""
    classes = [
        {
            "name": row["class"],
            "traffic": row["traffic"],
            "size": row["size"],
            "sla": {"p": float(row["p"]), "limit": row["limit"]},
        }
        for row in rows
    ]
    return pq.Model.from_link(f"{gigabits} Gbit/s", classes, overhead="20 B", min_frame="64 B")


def size_port(rows: Rows) -> tuple[bool, str]:
    """Return whether a standard speed serves the port, and a sentence on it."""
    top = SPEEDS[-1]
    try:
        # A seed makes the plan repeatable; the ports, not their chunks, share the cores.
        need = pq.min_capacity(build_model(rows, top), method="auto", rng=1, workers=1)
    except (pq.PqtailError, ValueError) as error:
        return False, f"cannot be sized: {error}"
    if not (need.reliable and need.converged):
        return False, f"cannot be sized with confidence: {' '.join(need.diagnostics['problems'])}"
    reason = f"it needs {need.value * top:.3g} Gbit/s"
    if need.binding is not None:
        reason += f", for class {need.binding.job_class}"
    # Buy for the upper end of the interval, not for the best guess.
    speed = next((speed for speed in SPEEDS if speed >= need.ci.high * top), None)
    return speed is not None, f"{speed} Gbit/s; {reason}" if speed else f"none will do; {reason}"


def main() -> int:
    """Print a line for each port. The status is 1 if some port could not be sized."""
    parser = argparse.ArgumentParser(description="Choose a link speed for each port of a fleet.")
    parser.add_argument("table", help=f"a CSV file with the columns {', '.join(COLUMNS)}")
    try:
        ports = read_fleet(parser.parse_args().table)
    except (OSError, ValueError, csv.Error) as error:
        parser.error(str(error))
    with ThreadPoolExecutor() as pool:  # pqtail may be called from many threads at once
        answers = list(pool.map(size_port, ports.values()))
    for port, (_, sentence) in zip(ports, answers, strict=True):
        print(f"{port}: {sentence}")
    return 0 if all(sized for sized, _ in answers) else 1


if __name__ == "__main__":
    sys.exit(main())
