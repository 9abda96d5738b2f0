"""The jobs that a plan asks for, each with its own slice of the plan."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from trialgap.config.plan import Plan, load_plan
from trialgap.core.errors import DataError
from trialgap.core.files import sha256_of
from trialgap.core.limits import MAX_FILE_BYTES
from trialgap.pipeline.calibration_jobs import calibration_jobs
from trialgap.pipeline.fingerprint import fingerprint, method_modules, modules_in
from trialgap.pipeline.job import Job, reading
from trialgap.pipeline.layout import REPORT_JOB, RESULTS
from trialgap.pipeline.simulation_jobs import simulation_jobs
from trialgap.pipeline.slugs import slug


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
    trials = dict.fromkeys(map(plan.trial_of, plan.analyses))
    ingests = {name: _ingest_job(plan, name, root) for name in trials}
    analyses = {
        name: list(_analysis_jobs(plan, name, ingests[plan.trial_of(name)]))
        for name in plan.analyses
    }
    jobs = [*ingests.values(), *(job for stages in analyses.values() for job in stages)]
    jobs += simulation_jobs(plan, size)
    unsharded = [job for job in jobs if job.rule not in ("simulate", "replicate")]
    jobs.append(_report_job(plan, unsharded, size))
    return Schedule(root / path.name, plan, {job.folder: job for job in jobs}, size)


def _ingest_job(plan: Plan, name: str, root: Path) -> Job:
    trial = plan.trials[name]
    if trial.path is None:
        raise DataError(f"trials.{name}.path: this key is required. Name the data file.")
    for file in trial.files():
        if not (root / file).is_file():
            raise DataError(
                f"trials.{name}: there is no data file {str(root / file)!r}. "
                "Paths are relative to the plan."
            )
        if (root / file).stat().st_size > MAX_FILE_BYTES:
            raise DataError(
                f"{file}: larger than the limit of {MAX_FILE_BYTES // 1024**3} GiB. "
                "Keep only the rows and columns that the analyses need."
            )
    settings = {
        "trial": trial.model_dump(mode="json"),
        "data": {file: sha256_of(root / file) for file in trial.files()},
    }
    folder = RESULTS / "trials" / slug(name)
    return Job("ingest", name, folder, settings, fingerprint("ingest"), {})


def _analysis_jobs(plan: Plan, name: str, ingest: Job) -> Iterator[Job]:
    analysis = plan.analyses[name]
    method = method_modules(analysis)
    earlier = [ingest]
    for stage in analysis.stages():
        rule = stage.name.lower()
        keys = analysis.keys_read_by(stage) - {"trial"}
        settings = {"seed": plan.seed, "analysis": analysis.model_dump(mode="json", include=keys)}
        folder = RESULTS / "analyses" / slug(name) / rule
        code = fingerprint(rule, method)
        earlier.append(Job(rule, name, folder, settings, code, reading(*earlier)))
        yield earlier[-1]
    yield from calibration_jobs(analysis, earlier)


def _report_job(plan: Plan, jobs: list[Job], size: str | None) -> Job:
    """The report finds each trial's and analysis's settings in the records of its inputs."""
    settings = {"title": plan.title, "seed": plan.seed, "report": plan.report.model_dump()}
    if size is not None:
        settings["size"] = size
    code = fingerprint("report", modules_in("trialgap.reporting.panels"))
    return Job("report", "", REPORT_JOB, settings, code, reading(*jobs))
