"""Time this checkout against another, such as a release: `python -m benchmarks.against FOLDER`.

Each group of the benchmark runs in both checkouts in turns, each with its own copy of the group.
A row's figure is its best time here over its best time there. Exit 1 if any is above 1.1.
"""

import argparse
import json
import os
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

from benchmarks.__main__ import GROUPS
from benchmarks.measure import ROOT
from benchmarks.table import Row, describe_machine, duration, print_table

_RUN = """
import importlib, json, sys
rows = importlib.import_module("benchmarks." + sys.argv[1]).rows()
print(json.dumps([(row.name, row.ours, row.beside) for row in rows]))
"""
_TIME = re.compile(r"([\d.]+) (m?s)$")


def times(checkout: Path, group: str) -> dict[str, float]:
    """Return the seconds that lifefolio took in each row of a group that has a time."""
    finished = subprocess.run(
        [sys.executable, "-c", _RUN, group],
        cwd=checkout,
        env=os.environ | {"PYTHONPATH": str(checkout)},
        stdout=subprocess.PIPE,
        check=True,
    )
    seconds = {}
    for name, ours, beside in json.loads(finished.stdout.splitlines()[-1]):
        if found := _TIME.match(ours) or (group == "streaming" and _TIME.search(beside)):
            seconds[name.partition(": s")[0]] = float(found[1]) / (1000 if found[2] == "ms" else 1)
    return seconds


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.against", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(GROUPS)} (all)")
    parser.add_argument("--rounds", type=int, default=2, help="turns for each checkout (2)")
    arguments = parser.parse_args()
    rows, checkouts = [], [ROOT, arguments.folder.resolve()]
    for group in arguments.names or GROUPS:
        print(f"Measuring {group}", file=sys.stderr)
        found: dict[str, dict[Path, list[float]]] = defaultdict(lambda: defaultdict(list))
        for turn in range(arguments.rounds):
            for checkout in checkouts[:: -1 if turn % 2 else 1]:
                for name, seconds in times(checkout, group).items():
                    found[name][checkout].append(seconds)
        for name, by_checkout in found.items():
            if len(by_checkout) == 2:
                here, there = (min(by_checkout[checkout]) for checkout in checkouts)
                rows.append(Row(name, duration(here), duration(there), here / there, "x", 1.1))
                print(f"  {name}: {here / there:.2f}", file=sys.stderr)
    print_table(rows)
    print(describe_machine())
    return 0 if all(row.meets(row.must) for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
