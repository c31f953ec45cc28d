"""The `bids-fc-demo` command."""

import argparse
import logging
import shlex
import shutil
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from bids_fc.cli.console import guarded
from bids_fc.cli.main import main as bids_fc
from bids_fc.errors import UsageError
from bids_fc.simulate import STUDIES

logger = logging.getLogger(__name__)
MARKER = ".bids_fc_demo"


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="bids-fc-demo",
        description=(
            "Simulate studies, analyse them, and compare what is found with what was planted."
        ),
    )
    parser.add_argument("output_dir", metavar="OUTPUT_DIR", type=Path)
    parser.add_argument("--study", nargs="+", choices=STUDIES, default=STUDIES, help="default: all")
    parser.add_argument(
        "--size", choices=("small", "paper"), default="small", help="default: small"
    )
    parser.add_argument(
        "--simulate-only", "--simulate_only", action="store_true", help="do not analyse"
    )
    args = parser.parse_args(argv)

    def command() -> int:
        folders = {study: args.output_dir.absolute() / study for study in args.study}
        return max(
            _run(study, path, args.size, args.simulate_only) for study, path in folders.items()
        )

    return guarded(command)


def _clear(folder: Path) -> None:
    """Make way for a study. Only a folder that an earlier demo made is ever removed."""
    if folder.exists() and any(folder.iterdir()) and not (folder / MARKER).exists():
        raise UsageError("the folder holds other files", "Choose another OUTPUT_DIR.", folder)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / MARKER).touch()


def _run(study: str, folder: Path, size: str, simulate_only: bool) -> int:
    from bids_fc.dataset.outputs.writer import writing

    logger.info("\n== %s: simulating in %s", study, folder)
    with writing(folder):
        _clear(folder)
        demo = import_module(f"bids_fc.simulate.{study}").simulate(folder, size == "paper")
        (folder / "study.toml").write_text(demo.study_file)
    for level, *flags in demo.commands:
        arguments = [
            folder / "bids",
            folder / "results",
            level,
            "--config-file",
            folder / "study.toml",
            *flags,
        ]
        logger.info("$ bids-fc %s", shlex.join(map(str, arguments)))
        if not simulate_only and (code := bids_fc(list(map(str, arguments)))):
            return code
    checks = [] if simulate_only else demo.verify(folder / "results")
    for check in checks:
        verdict = "recovered" if check.recovered else "NOT RECOVERED"
        logger.info("Planted: %s. Found: %s. [%s]", check.planted, check.found, verdict)
    return 0 if all(check.recovered for check in checks) else 1
