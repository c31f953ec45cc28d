"""python -m benchmarks {bench,validate,full-size} [PART ...] [--write]"""

import argparse
import os
import re
import sys
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path

# Both sides of every ratio get one thread.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

SUITES = {
    "bench": (
        "speed",
        "performance.md",
        (
            "first_command",
            "extraction",
            "isn",
            "decoding",
            "qda",
            "granger",
            "foci",
            "rce",
            "glm",
            "betaseries",
            "predict",
            "maps",
            "surfaces",
            "graph",
            "report",
        ),
    ),
    "full-size": (
        "speed",
        "performance.md",
        ("papers", "whole_study", "scale", "biobank", "widest"),
    ),
    "validate": (
        "validity",
        "validation.md",
        (
            "random_studies",
            "further_tests",
            "balanced",
            "glm",
            "repeated_measures",
            "predict",
            "peer_prediction",
            "maps",
            "surfaces",
            "granger",
            "measures",
            "robustness",
            "public",
            "reliability",
        ),
    ),
}


# This part is long and times nothing, so it runs at low priority on the cores that others leave.
BACKGROUND = "random_studies"


def measured(package, part, show=False):
    """Return a part's lines, its missed targets, and whether it ran to its end."""
    from benchmarks.measure import SkippedError

    lines, missed, module = [], [], import_module(f"benchmarks.{package}.{part}")
    header = getattr(module, "HEADER", ["Measure", "Result", "Target"])

    def add(line):
        lines.append(str(line))
        if show:
            print(line, flush=True)

    for cells in (header, ["---"] * len(header)):
        add(f"| {' | '.join(cells)} |")
    try:
        for row in module.rows():
            add(row)
            missed += [] if row.met else [row.what]
    except SkippedError as reason:
        add(f"The rest is skipped: {reason}")
        return lines, missed, False
    except Exception:
        # One part's crash must not cost the hour that the others take.
        add(traceback.format_exc())
        return lines, [*missed, f"{part}, which crashed"], False
    return lines, missed, True


def write_table(page, part, lines):
    table = "\n".join([f"<!-- {part} -->", *lines, "<!-- end -->"])
    pattern = rf"(?s)<!-- {part} -->.*?<!-- end -->"
    page.write_text(re.sub(pattern, lambda _: table, page.read_text()))


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--write", action="store_true", help="update the tables in docs/")
    args = parser.parse_args()
    package, page, parts = SUITES[args.suite]
    parts = sorted(args.parts or parts, key=BACKGROUND.__eq__)
    begun, all_missed = time.perf_counter(), []
    with ProcessPoolExecutor(1, initializer=os.nice, initargs=(19,)) as pool:
        early = BACKGROUND in parts and pool.submit(measured, package, BACKGROUND)
        for part in parts:
            start = time.perf_counter()
            print(f"\n## {part}\n", flush=True)
            if part == BACKGROUND:
                lines, missed, is_whole = early.result()
                print("\n".join(lines))
            else:
                lines, missed, is_whole = measured(package, part, show=True)
            print(f"({time.perf_counter() - start:.0f} s)", flush=True)
            all_missed += missed
            if args.write and is_whole:
                write_table(Path(__file__).parent.parent / "docs" / page, part, lines)
    print(f"\nIn all, {(time.perf_counter() - begun) / 60:.0f} min.")
    print(f"Targets missed: {'; '.join(all_missed) or 'none'}", flush=True)
    return bool(all_missed)


if __name__ == "__main__":
    sys.exit(main())
