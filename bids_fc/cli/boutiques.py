"""The Boutiques descriptor, from the parser: python -m bids_fc.cli.boutiques > boutiques.json"""

import argparse
import json
from typing import Any

from bids_fc import __version__
from bids_fc.cli.parser import build_parser, count, megabytes

_FILES = ("bids_dir", "config_file", "bids_filter_file", "use_plugin")


def _input(action: argparse.Action) -> dict[str, Any]:
    kind = (
        "Flag"
        if action.nargs == 0
        else "Number"
        if action.type in (int, count, megabytes)
        else "String"
    )
    entry = {
        "id": action.dest,
        "name": action.dest.replace("_", " "),
        "description": action.help,
        "type": "File" if action.dest in _FILES else kind,
        "value-key": f"[{action.dest.upper()}]",
        "optional": bool(action.option_strings),
        "command-line-flag": next((s for s in action.option_strings if s.startswith("--")), None),
        "list": action.nargs == "+" or None,
        "integer": kind == "Number" or None,
        "value-choices": action.choices and list(action.choices),
    }
    return {key: value for key, value in entry.items() if value is not None}


def descriptor() -> dict[str, Any]:
    parser = build_parser()
    listed = [a for a in parser._actions if argparse.SUPPRESS not in (a.help, a.default)]
    inputs = list(map(_input, listed))
    return {
        "name": "bids_fc",
        "description": parser.description,
        "tool-version": __version__,
        "schema-version": "0.5",
        "command-line": " ".join([parser.prog, *(each["value-key"] for each in inputs)]),
        "inputs": inputs,
        "output-files": [{"id": "results", "name": "derivatives", "path-template": "[OUTPUT_DIR]"}],
    }


if __name__ == "__main__":
    print(json.dumps(descriptor(), indent=2))
