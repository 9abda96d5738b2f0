"""Calibration of an analysis on trials like the user's own."""

from typing import Annotated

from pydantic import Field

from trialgap.config.base import Replicates, Settings


class Calibration(Settings):
    replicates: Replicates
    """Trials to simulate under each hypothesis."""
    per_shard: Annotated[int, Field(ge=1)] = 250
    """How many replicates of every hypothesis one job runs. It changes no result."""
