"""The options and the printing that the reruns of the papers share."""

import argparse
import os
import sys
import time
from pathlib import Path

from stiefeldl.plots import save_figure


def parse_arguments(description):
    """Return --quick, --data and --out, having made the output folder."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="run at a small size")
    parser.add_argument("--data", type=Path, default=os.environ.get("STIEFELDL_DATA", "data"))
    parser.add_argument("--out", type=Path, default="out", help="folder for the figures")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    return arguments


def data_path(arguments, *parts):
    """Return a path under the real data, or stop and say how to get it."""
    path = arguments.data.joinpath(*parts)
    if not path.exists():
        sys.exit(f"{path} is missing; data/README.md says how to get it.")
    return path


def progress(items, what):
    """Yield the items, and say on standard error which one is next."""
    started = time.perf_counter()
    for count, item in enumerate(items, 1):
        spent = time.perf_counter() - started
        print(f"{what}: {count} of {len(items)}, after {spent:.0f} s", file=sys.stderr)
        yield item


def save(figure, arguments, name):
    """Write a figure into the output folder, and say where."""
    save_figure(figure, path := arguments.out / name)
    print(f"Wrote {path}")


def print_table(title, rows):
    """Print rows of cells in aligned columns; the first row is the header."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    print(f"\n{title}")
    for row in cells:
        print("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]))
