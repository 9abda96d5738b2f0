"""Put the report's files in `reports/`, and take them away once they are out of date."""

import json
from pathlib import Path

from trialgap.core.files import hashes_below
from trialgap.pipeline.layout import INCOMPLETE, PUBLISHED, REPORT, REPORT_JOB, REPORTS
from trialgap.pipeline.ledger import Ledger, numbered
from trialgap.pipeline.running import scratch_folder

_OUTDATED = REPORTS / "outdated"
_SEAL = "whole"
_BANNER = (
    b'<body><p role="alert" style="background:#8a1c00;color:#fff;padding:1em;font-weight:bold">'
    b"Out of date: the plan, data or software changed after this report was made.</p>"
)


def publish(draft: Path, root: Path = Path()) -> None:
    """Move all of a draft's files into `reports/`, the page last, and leave their hashes behind."""
    hashes = dict(sorted(hashes_below(draft).items(), key=lambda item: item[0] == REPORT.name))
    Ledger.of(root, REPORTS).place({REPORTS / name: draft / name for name in hashes}, _SEAL)
    (draft / PUBLISHED).write_text(json.dumps(hashes, indent=1) + "\n", encoding="utf-8")
    _remove_withdrawn(root)


def publish_incomplete(page: str, root: Path) -> None:
    with scratch_folder(root) as scratch:
        (scratch / INCOMPLETE.name).write_text(page, encoding="utf-8")
        Ledger.of(root, INCOMPLETE).place({INCOMPLETE: scratch / INCOMPLETE.name}, _SEAL)


def has_incomplete(root: Path) -> bool:
    return Ledger.of(root, INCOMPLETE).holds(_SEAL)


def published_files(root: Path) -> dict[str, str]:
    """The SHA-256 of each file of the last report, by its path below `reports/`."""
    try:
        return dict(json.loads((root / REPORT_JOB / PUBLISHED).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def as_published(root: Path) -> Ledger:
    """The ledger that `reports/` has if it holds what the report job says that it published."""
    files = published_files(root)
    return Ledger(root, REPORTS, {REPORTS / name: files[name] for name in files}, _SEAL)


def is_intact(root: Path) -> bool:
    ledger = Ledger.of(root, REPORTS)
    return ledger == as_published(root) and not ledger.damaged()


def withdraw(root: Path) -> None:
    """Move the last report to `reports/outdated/`, under a banner. An incomplete one just goes."""
    Ledger.of(root, INCOMPLETE).remove()
    ledger = Ledger.of(root, REPORTS)
    damaged = ledger.damaged()
    names = [path.relative_to(REPORTS) for path in ledger.files if path not in damaged]
    if ledger.seal and names:
        _remove_withdrawn(root)
        places = (Ledger(root, folder) for folder in numbered(_OUTDATED))
        free = next(p for p in places if not p.obstacles(p.owner / name for name in names))
        with scratch_folder(root) as scratch:
            copies = {free.owner / name: scratch / str(i) for i, name in enumerate(names)}
            for name, copy in zip(names, copies.values(), strict=True):
                content = (root / REPORTS / name).read_bytes()
                is_page = name.suffix == ".html"
                copy.write_bytes(content.replace(b"<body>", _BANNER, 1) if is_page else content)
            free.place(copies, _SEAL)
    # In this order, so that a kill between them leaves no list of files that are gone.
    Ledger.of(root, REPORT_JOB).remove()
    ledger.remove()


def withdrawn_to(root: Path) -> Path | None:
    return next((ledger.owner for ledger in _withdrawn(root)), None)


def _remove_withdrawn(root: Path) -> None:
    for ledger in _withdrawn(root):
        ledger.remove()


def _withdrawn(root: Path) -> list[Ledger]:
    ledgers = Ledger.all_in(root, REPORTS)
    return [ledger for ledger in ledgers if ledger.owner.name.startswith(_OUTDATED.name)]
