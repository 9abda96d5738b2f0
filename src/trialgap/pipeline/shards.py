"""Split any job over replicates into shards, and show a shard's progress."""

import time
from collections.abc import Iterator
from dataclasses import replace

from trialgap.pipeline.job import Job
from trialgap.pipeline.running import show_progress


def shard_jobs(whole: Job, replicates: int, per_shard: int) -> list[Job]:
    """`whole` once per block of replicates, in folders such as `251-500` below its own.

    A shard does not know the total, so a study that grows keeps the full shards that it has.
    Its name ends in its block; `settings["name"]` is the name of the whole, for seeding.
    """
    jobs = []
    for first in range(1, replicates + 1, per_shard):
        last = min(first + per_shard - 1, replicates)
        block = f"{first}-{last}"
        settings = {**whole.settings, "name": whole.name, "first": first, "last": last}
        name, folder = f"{whole.name} {block}", whole.folder / block
        jobs.append(replace(whole, name=name, folder=folder, settings=settings))
    return jobs


def replicates_of(shard: Job) -> range:
    return range(shard.settings["first"], shard.settings["last"] + 1)


class Progress:
    """Counts the trials of a shard, and says how far it is every `seconds`."""

    def __init__(self, shard: Job, scenarios: int, seconds: float = 30.0) -> None:
        self._shard, self._seconds = shard, seconds
        self._done, self._trials = 0, scenarios * len(replicates_of(shard))
        self._shown = time.monotonic()

    def tracked(self, replicates: range) -> Iterator[int]:
        for replicate in replicates:
            yield replicate
            self._done += 1
            if time.monotonic() - self._shown >= self._seconds:
                self._shown = time.monotonic()
                show_progress(f"{100 * self._done // self._trials}%", self._shard)
