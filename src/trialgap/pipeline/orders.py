"""What passes between Snakemake's process and a worker, through two pipes that have no name.

Orders go to the worker's standard input. Answers come back among its standard error.
"""

import json
import os
import re
import sys
from typing import NamedTuple

FORKS = sys.platform == "linux" and hasattr(os, "fork")
"""macOS has `fork` too, but its system libraries do not survive one."""

ANSWER = re.compile(r"\0(\d+) (-?\d+)\n")


class Order(NamedTuple):
    number: int
    modules: list[str]
    """What to load first."""
    script: tuple[str, str, str | None] | None
    """The arguments of `run_script`. Without them, the modules are loaded at leisure."""
    hashes: dict[str, str]
    """The files behind the job's fingerprint."""

    def encode(self) -> bytes:
        return json.dumps(self).encode() + b"\n"


def read_orders(descriptor: int) -> list[Order]:
    """Wait for at least one. There are none once the sender has ended, however it ended."""
    text = b""
    while not text.endswith(b"\n"):
        if not (more := os.read(descriptor, 1 << 16)):
            return []
        text += more
    return [Order(*json.loads(line)) for line in text.splitlines()]


def answer(order: Order, status: int) -> None:
    os.write(2, f"\0{order.number} {status}\n".encode())
