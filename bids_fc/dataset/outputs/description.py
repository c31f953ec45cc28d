"""The two files that describe the output folder, which users may add to."""

import logging
from pathlib import Path
from typing import Any

from bids_fc import __version__
from bids_fc.dataset.files import read_json, read_text
from bids_fc.dataset.folders import Folders
from bids_fc.dataset.outputs.text import as_json
from bids_fc.dataset.outputs.writer import FORMAT_VERSION, write_file
from bids_fc.errors import BidsFcError

logger = logging.getLogger(__name__)
IGNORED = ("*_timeseries.*", "*_relmat.*", "*_statmap.*", "*.html", "group", "group_*")


def describe_dataset(folders: Folders) -> None:
    for name, update in (("dataset_description.json", _description), (".bidsignore", _ignored)):
        path = folders.output / name
        try:
            text = update(folders, path if path.exists() and path.stat().st_size else None)
        except BidsFcError as error:
            logger.warning("%s It was left as it is.", error)
        else:
            write_file(path, text, shared=True)


def _description(folders: Folders, path: Path | None) -> str:
    theirs = read_json(path) if path else {}

    def entry(key: str, kind: type) -> Any:
        return theirs[key] if isinstance(theirs.get(key), kind) else kind()

    tools = entry("GeneratedBy", list)
    own = [tool for tool in tools if isinstance(tool, dict) and tool.get("Name") == "bids_fc"]
    ours = (own[0] if own else {}) | {"Name": "bids_fc", "Version": __version__}
    start = {"Name": "bids_fc: functional connectivity", "BIDSVersion": "1.10.0"}
    return as_json(
        start
        | theirs
        | {
            "DatasetType": "derivative",
            "GeneratedBy": [ours, *(tool for tool in tools if tool not in own)],
            "DatasetLinks": entry("DatasetLinks", dict)
            | {k: str(v) for k, v in folders.links.items()},
            "FormatVersion": FORMAT_VERSION,
        }
    )


def _ignored(folders: Folders, path: Path | None) -> str:
    lines = read_text(path).splitlines() if path else []
    return "\n".join([*lines, *(each for each in IGNORED if each not in lines), ""])
