"""The jobs of a plan's simulations."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from trialgap.config.plan import Plan
from trialgap.config.study_settings import Template, filled_in
from trialgap.core.errors import ConfigError, suggestion
from trialgap.pipeline.fingerprint import fingerprint, method_modules
from trialgap.pipeline.job import Job, reading
from trialgap.pipeline.layout import RESULTS
from trialgap.pipeline.shards import shard_jobs
from trialgap.pipeline.slugs import slug


def simulation_jobs(plan: Plan, size: str | None) -> Iterator[Job]:
    """Each simulation's shards, then its summary."""
    _require_size(plan, size)
    for name, simulation in plan.simulations.items():
        folder = RESULTS / "simulations" / slug(name)
        template = simulation.model_dump(mode="json", include=set(Template.model_fields))
        drawn = {"seed": plan.seed, "simulation": _without_truths(template)}
        replicates = simulation.replicates_at(size)
        methods = {
            module
            for scenario in simulation.scenarios().values()
            for analysis in scenario.analyses.values()
            for module in method_modules(analysis)
        }
        code = fingerprint("simulate", tuple(sorted(methods)))
        whole = Job("simulate", name, folder / "shards", drawn, code, {})
        shards = shard_jobs(whole, replicates, simulation.per_shard)
        settings = {"seed": plan.seed, "simulation": template, "replicates": replicates}
        summary = Job(
            "summarise",
            name,
            folder / "summary",
            settings,
            fingerprint("summarise"),
            reading(*shards),
        )
        yield from (*shards, summary)


def _without_truths(template: dict[str, Any]) -> dict[str, Any]:
    """Only the summary reads the truths, and the parameters that serve nothing else."""
    used = set[str]()
    for _, parameters in Template.model_validate(template).points(used):
        filled_in([template["trial"], template["analyses"]], parameters, used)

    def needed(parameters: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in parameters.items() if name in used}

    grid = {}
    for axis, levels in template["grid"].items():
        is_named = isinstance(levels, dict)
        grid[axis] = {name: needed(one) for name, one in levels.items()} if is_named else levels
        if not (any(grid[axis].values()) if is_named else axis in used):
            return template  # without its truths, this axis would be refused as idle
    return template | {"truths": [], "parameters": needed(template["parameters"]), "grid": grid}


def shards_of_any_size(plan: Plan) -> set[Path]:
    """Kept between runs, so that a quick run does not throw a long one away."""
    sizes = [set(study.sizes) for study in plan.simulations.values() if study.sizes]
    shared = set.intersection(*sizes) if sizes else set()
    return {job.folder for size in shared for job in simulation_jobs(plan, size)}


def _require_size(plan: Plan, size: str | None) -> None:
    if size is None:
        return
    sized = {name: study.sizes for name, study in plan.simulations.items() if study.sizes}
    if not sized:
        raise ConfigError("--size has no effect: no simulation's `replicates` names any sizes.")
    for name, sizes in sized.items():
        if size not in sizes:
            raise ConfigError(f"simulations.{name} has no size {size!r}. {suggestion(size, sizes)}")
