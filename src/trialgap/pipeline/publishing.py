"""Put the report's files in `reports/`, and take them away once they are out of date."""

import json
import shutil
from pathlib import Path

from trialgap.core.files import replacing, sha256_of
from trialgap.pipeline.layout import OUTDATED, REPORT, REPORT_JOB, REPORTS

_PUBLISHED = "published.json"
_ALWAYS = [REPORT.name] + [
    f"{table}.{kind}"
    for table in ("estimates", "tests", "calibration", "simulation")
    for kind in ("csv", "parquet", "rtf")
]
_BANNER = (
    '<body><p role="alert" style="background:#8a1c00;color:#fff;padding:1em;font-weight:bold">'
    "Out of date: the plan, data or software changed after this report was made.</p>"
)


def publish(draft: Path) -> None:
    """Move a draft's files into `reports/`, the page last, and leave their hashes behind."""
    files = sorted(
        (p for p in draft.rglob("*") if p.is_file()), key=lambda p: p.name == REPORT.name
    )
    hashes = {file.relative_to(draft).as_posix(): sha256_of(file) for file in files}
    for name in hashes:
        with replacing(REPORTS / name) as temporary:
            shutil.move(draft / name, temporary)
    (draft / _PUBLISHED).write_text(json.dumps(hashes, indent=1) + "\n", encoding="utf-8")
    shutil.rmtree(OUTDATED, ignore_errors=True)


def published_files(root: Path) -> dict[str, str]:
    """The SHA-256 of each file of the last report, by its path below `reports/`."""
    try:
        return dict(json.loads((root / REPORT_JOB / _PUBLISHED).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def is_intact(root: Path) -> bool:
    files = {root / REPORTS / name: digest for name, digest in published_files(root).items()}
    return bool(files) and all(f.is_file() and sha256_of(f) == files[f] for f in files)


def withdraw(root: Path) -> bool:
    """Move the last report to `reports/outdated/` under a banner. Users' own files stay."""
    reports = root / REPORTS
    listed = published_files(root)
    files = [path for path in reports.rglob("*") if path.is_file()]
    names = {path.relative_to(reports).as_posix() for path in files} & {*_ALWAYS, *listed}
    if names:
        shutil.rmtree(root / OUTDATED, ignore_errors=True)
    for name in sorted(names, key=lambda name: name != REPORT.name):
        content = (reports / name).read_bytes()
        if name == REPORT.name:
            content = content.replace(b"<body>", _BANNER.encode(), 1)
        with replacing(root / OUTDATED / name) as temporary:
            temporary.write_bytes(content)
        (reports / name).unlink()
    shutil.rmtree(root / REPORT_JOB, ignore_errors=True)
    return bool(names)
