"""Machine code that the container's build left, so that a read-only container need not compile.

It is compiled for a whole class of processors rather than for the builder's own. numba files code
under the processor that it was made for, so a node outside that class compiles its own.
"""

import platform
import shutil
import sys
import uuid
from contextlib import suppress
from pathlib import Path

from llvmlite import binding
from numba import config

FOLDER = Path(sys.prefix, "share", "numba")
# What x86-64-v3 adds to the first 64-bit processors. Nearly all since 2015 have it.
X86_64_V3 = (
    *("cx16", "popcnt", "sahf", "sse3", "ssse3", "sse4.1", "sse4.2"),
    *("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"),
)


def processor_class() -> str | None:
    """Return LLVM's name for the class, or None if this processor is not in it."""
    if platform.machine() != "x86_64":
        return "generic"
    with suppress(RuntimeError):
        features = binding.get_host_cpu_features()
        if all(features.get(name) for name in X86_64_V3):
            return "x86-64-v3"
    return None


def aim_at_precompiled() -> bool:
    """Have numba compile for the class, if there is such code and this processor can run it.

    Every process decides for itself, since a batch job may land on another kind of node.
    """
    if not FOLDER.is_dir() or config.CPU_NAME or not (name := processor_class()):
        return False
    config.CPU_NAME, config.CPU_FEATURES = name, ""
    return True


def copy_precompiled(function: str, cache: str) -> None:
    """Put a function's code in numba's cache, which it reads only where it may write."""
    files = sorted(FOLDER.glob(f"*.{function}-*.nb[ci]"), key=lambda path: path.suffix)
    # The index goes last. One that is there already numbers its files in its own way.
    if files and not Path(cache, files[-1].name).exists():
        with suppress(OSError):
            for path in files:
                shutil.copyfile(path, partial := Path(cache, uuid.uuid4().hex))
                partial.replace(Path(cache, path.name))
