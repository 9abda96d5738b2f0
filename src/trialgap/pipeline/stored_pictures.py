"""The pictures of a `draw` job, as one JSON file."""

import json
from collections.abc import Iterable
from pathlib import Path

from trialgap.reporting.blocks import Picture

_FILE = "pictures.json"


def write_pictures(pictures: Iterable[Picture], folder: Path) -> None:
    (folder / _FILE).write_text(json.dumps([vars(one) for one in pictures]), encoding="utf-8")


def read_pictures(folder: Path) -> list[Picture]:
    return [Picture(**one) for one in json.loads((folder / _FILE).read_bytes())]
