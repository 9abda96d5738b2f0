"""The jobs that a plan asks for, each with its own slice of the plan."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain
from pathlib import Path

from trialgap.config.mentions import columns_named
from trialgap.config.plan import Endpoint, Plan, load_plan
from trialgap.core.errors import DataError
from trialgap.core.files import sha256_of
from trialgap.core.limits import MAX_FILE_BYTES
from trialgap.pipeline.calibration_jobs import calibration_jobs
from trialgap.pipeline.fingerprint import fingerprint, method_modules, modules_in
from trialgap.pipeline.job import Job, reading
from trialgap.pipeline.layout import REPORT_JOB, RESULTS
from trialgap.pipeline.simulation_jobs import simulation_jobs
from trialgap.pipeline.slugs import slug

_PANELS = "trialgap.reporting.panels"


@dataclass(frozen=True)
class Schedule:
    path: Path
    """The plan's file. Jobs' folders are relative to the folder that holds it."""
    plan: Plan
    jobs: dict[Path, Job]
    """By folder; every job comes after those that it reads."""
    size: str | None = None
    """Which of its named sizes each simulation has. By default, the first."""

    @property
    def root(self) -> Path:
        return self.path.parent

    @property
    def report(self) -> Job:
        return self.jobs[REPORT_JOB]


def load_schedule(path: Path, size: str | None = None) -> Schedule:
    """Check the plan and hash its data. Nothing is written."""
    plan = load_plan(path)
    root = path.absolute().parent
    digest_of = cache(sha256_of)
    endpoints = dict.fromkeys(map(plan.endpoint_of, plan.analyses))
    plain = {endpoint: _ingest_job(plan, endpoint, root, digest_of) for endpoint in endpoints}
    ingests = {job.folder: job for job in plain.values()}
    stages: list[Job] = []
    for name, analysis in plan.analyses.items():
        endpoint = plan.endpoint_of(name)
        named = partial(columns_named, analysis, plan.settings_of(endpoint))
        ingest = _with_covariates(plain[endpoint], named(subgroups=False))
        with_subgroups = _with_covariates(plain[endpoint], named())
        ingests |= {job.folder: job for job in (ingest, with_subgroups)}
        stages += _analysis_jobs(plan, name, ingest, with_subgroups)
    jobs = [*ingests.values(), *stages]
    jobs += [_family_job(plan, name, jobs) for name in plan.multiplicity]
    jobs += simulation_jobs(plan, size)
    jobs += _draw_jobs(list(plain.values()), jobs)
    unsharded = [job for job in jobs if job.rule not in ("simulate", "replicate")]
    jobs.append(_report_job(plan, plain, unsharded, size))
    return Schedule(root / path.name, plan, {job.folder: job for job in jobs}, size)


def _ingest_job(
    plan: Plan, endpoint: Endpoint, root: Path, digest_of: Callable[[Path], str]
) -> Job:
    """The endpoint with no covariate but its baseline."""
    trial, key = plan.settings_of(endpoint), plan.key_of(endpoint)
    if trial.path is None:
        raise DataError(f"{key}.path: this key is required. Name the data file.")
    for file in trial.files():
        if not (root / file).is_file():
            raise DataError(
                f"{key}: there is no data file {str(root / file)!r}. "
                "Paths are relative to the plan."
            )
        if (root / file).stat().st_size > MAX_FILE_BYTES:
            raise DataError(
                f"{file}: larger than the limit of {MAX_FILE_BYTES // 1024**3} GiB. "
                "Keep only the rows and columns that the analyses need."
            )
    settings = {
        "trial": trial.model_dump(mode="json"),
        "data": {file: digest_of(root / file) for file in trial.files()},
    }
    name = json.dumps(endpoint) if plan.trials[endpoint.trial].endpoints else endpoint.trial
    folder = RESULTS / "trials" / slug(name)
    return Job("ingest", endpoint.name, folder, settings, fingerprint("ingest"), {})


def _with_covariates(ingest: Job, covariates: tuple[str, ...]) -> Job:
    """A job for each set of columns, so that adding an analysis changes no other's input."""
    if not covariates:
        return ingest
    folder = ingest.folder.with_name(slug(json.dumps([ingest.folder.name, covariates])))
    return replace(
        ingest, folder=folder, settings={**ingest.settings, "covariates": list(covariates)}
    )


def _analysis_jobs(plan: Plan, name: str, ingest: Job, with_subgroups: Job) -> Iterator[Job]:
    analysis = plan.analyses[name]
    method = method_modules(analysis)
    earlier = [ingest]
    for stage in analysis.stages():
        rule = stage.name.lower()
        keys = analysis.keys_read_by(stage) - {"trial", "endpoint"}
        settings = {"seed": plan.seed, "analysis": analysis.model_dump(mode="json", include=keys)}
        folder = RESULTS / "analyses" / slug(name) / rule
        code = fingerprint(rule, method)
        earlier.append(Job(rule, name, folder, settings, code, reading(*earlier)))
        yield earlier[-1]
    yield from calibration_jobs(analysis, earlier)
    if analysis.subgroups:
        whole = analysis.model_dump(mode="json", exclude={"trial", "endpoint", "calibrate"})
        settings, folder = {**settings, "analysis": whole}, folder.with_name("subgroups")
        code, inputs = fingerprint("subgroups", method), reading(with_subgroups, *earlier[1:])
        yield Job("subgroups", name, folder, settings, code, inputs)


def _family_job(plan: Plan, name: str, jobs: list[Job]) -> Job:
    sensitivity = plan.sensitivity_analyses(name)
    used = {*sensitivity, *chain.from_iterable(sensitivity.values())}
    tests = [job for job in jobs if job.rule == "test" and job.name in used]
    stages = [job for job in jobs if any(job.folder.as_posix() in one.inputs for one in tests)]
    settings = {"family": plan.multiplicity[name].model_dump(), "sensitivity": sensitivity}
    methods = {module for analysis in used for module in method_modules(plan.analyses[analysis])}
    code = fingerprint("multiplicity", tuple(sorted(methods)))
    folder = RESULTS / "multiplicity" / slug(name)
    return Job("multiplicity", name, folder, settings, code, reading(*stages, *tests))


def _draw_jobs(endpoints: list[Job], jobs: list[Job]) -> list[Job]:
    """One for each endpoint, analysis and simulation, which reads nothing of any other."""
    code = fingerprint("draw", modules_in(_PANELS))

    def draw(kind: str, name: str, folder: Path, inputs: dict[str, str]) -> Job:
        return Job("draw", name, folder / "draw", {"of": kind}, code, inputs)

    found = [draw("endpoint", job.name, job.folder, reading(job)) for job in endpoints]
    later = [job for job in jobs if job.rule in ("calibrate", "subgroups")]
    for job in jobs:
        if job.rule == "test":
            inputs = {**job.inputs, **reading(job, *(one for one in later if one.name == job.name))}
            found.append(draw("analysis", job.name, job.folder.parent, inputs))
        elif job.rule == "summarise":
            found.append(draw("simulation", job.name, job.folder.parent, reading(job)))
    return found


def _report_job(plan: Plan, ingests: dict[Endpoint, Job], jobs: list[Job], size: str | None) -> Job:
    """The report finds each trial's and analysis's settings in the records of its inputs."""
    settings = {"title": plan.title, "seed": plan.seed, "report": plan.report.model_dump()}
    settings["endpoints"] = [
        {
            "title": plan.title_of(endpoint),
            "folder": job.folder.as_posix(),
            "roles": {name: plan.role_of(name) for name in plan.analyses_of(endpoint)},
        }
        for endpoint, job in ingests.items()
    ]
    if size is not None:
        settings["size"] = size
    code = fingerprint("report", modules_in(_PANELS))
    return Job("report", "", REPORT_JOB, settings, code, reading(*jobs))
