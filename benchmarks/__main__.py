"""Run the groups of benchmarks. Exit 1 if a row misses what it must reach."""

import argparse
import sys
from importlib import import_module

from benchmarks.table import describe_machine, print_table

# Each is a module of this package whose `rows()` yields `Row`s.
GROUPS = (
    "solve",
    "value",
    "infinite",
    "growth",
    "simulate",
    "costs",
    "first_call",
    "commands",
    "memory",
    "streaming",
    "estimate",
    "quantiles",
    "earnings",
    "rules",
    "limited",
    "portfolios",
    "euler",
    "replication",
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(GROUPS)} (all)")
    names = parser.parse_args().names or GROUPS
    for name in names:
        if name not in GROUPS:
            parser.error(f"{name!r} is not a benchmark. Use any of: {', '.join(GROUPS)}.")
    rows = []
    for name in dict.fromkeys(names):
        print(f"Measuring {name}", file=sys.stderr)
        try:
            rows.extend(import_module(f"benchmarks.{name}").rows())
        except ModuleNotFoundError as error:
            if error.name != "HARK":
                raise
            parser.error(f"{name} needs econ-ark. Run `make benchmark`, which installs it.")
    print_table(rows)
    print(describe_machine())
    return 0 if all(row.meets(row.must) for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
