"""From fMRIPrep derivatives to connectivity findings.

The Python API is `bids_fc.load`, which opens an output folder, and `bids_fc.methods`.
"""

from importlib import import_module
from typing import Any

__version__ = "0.5.0"


def __getattr__(name: str) -> Any:
    """Import `load` on first use, so that the command does not wait for pandas."""
    if name != "load":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.loading").load
