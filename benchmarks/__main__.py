"""python -m benchmarks {bench,validate,full-size} [PART ...] [--write]"""

import argparse
import os
import re
import sys
import time
from importlib import import_module
from pathlib import Path

# Both sides of every ratio get one thread.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

SUITES = {
    "bench": (
        "speed",
        "performance.md",
        (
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
    "full-size": ("speed", "performance.md", ("papers", "scale", "biobank")),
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


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--write", action="store_true", help="update the tables in docs/")
    args = parser.parse_args()
    package, page, parts = SUITES[args.suite]
    page, missed = Path(__file__).parent.parent / "docs" / page, []
    from benchmarks.measure import SkippedError

    for part in args.parts or parts:
        start, module = time.perf_counter(), import_module(f"benchmarks.{package}.{part}")
        header = getattr(module, "HEADER", ["Measure", "Result", "Target"])
        lines = [f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header))]
        print(f"\n## {part}\n\n" + "\n".join(lines), flush=True)
        try:
            for row in module.rows():
                lines.append(str(row))
                print(row, flush=True)
                missed += [] if row.met else [row.what]
        except SkippedError as reason:
            print(f"The rest is skipped: {reason}")
            continue
        print(f"({time.perf_counter() - start:.0f} s)")
        if args.write:
            table = "\n".join([f"<!-- {part} -->", *lines, "<!-- end -->"])
            pattern = rf"(?s)<!-- {part} -->.*?<!-- end -->"
            page.write_text(re.sub(pattern, lambda _, new=table: new, page.read_text()))
    print(f"\nTargets missed: {'; '.join(missed) or 'none'}")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
