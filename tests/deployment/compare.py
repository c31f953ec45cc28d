"""python compare.py EXPECTED ACTUAL: the same tables with the same numbers, and a report."""

import sys
from pathlib import Path

from pandas.testing import assert_frame_equal

from bids_fc.dataset.outputs.stored import read_frame

if __name__ == "__main__":
    expected, actual = map(Path, sys.argv[1:])
    names, others = (
        sorted(p.relative_to(top) for p in top.glob("[sg]*/**/*.tsv")) for top in (expected, actual)
    )
    assert names
    assert names == others
    assert (actual / "group.html").exists()
    for name in names:
        assert_frame_equal(
            read_frame(expected / name), read_frame(actual / name), rtol=1e-6, atol=1e-8
        )
    print(f"{len(names)} tables agree.")
