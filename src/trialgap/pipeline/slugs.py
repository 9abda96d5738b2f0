"""Users' names as file names."""

import hashlib
import re

_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d")


def slug(name: str) -> str:
    """The name itself if it is safe on any file system; else a safe and distinct stand-in."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,59}", name) and not _WINDOWS_DEVICES.fullmatch(name):
        return name
    readable = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:40] or "x"
    return f"{readable}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
