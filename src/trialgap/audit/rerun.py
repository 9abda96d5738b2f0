"""Run an archive's plan in a scratch folder. Only the plan and the data come from the archive."""

import os
import shutil
import site
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from trialgap.audit import corrections
from trialgap.audit.data_files import DataFiles, files_of
from trialgap.audit.manifest import PLAN, ArchiveError
from trialgap.audit.old_defaults import with_old_defaults
from trialgap.audit.plan_parts import (
    Part,
    jobs_by_part,
    parts_of,
    reduced_to,
    refused_as_written,
    refused_in_run,
)
from trialgap.audit.reading import Archive
from trialgap.audit.revisions import ChangedDefault
from trialgap.config.messages import validated
from trialgap.config.plan import Plan, load_plan
from trialgap.config.yaml_file import read_yaml
from trialgap.core.errors import ConfigError, TrialgapError, listing
from trialgap.core.files import sha256_of
from trialgap.core.limits import MAX_FILE_BYTES
from trialgap.pipeline.schedule import load_schedule

_MAX_PLAN_BYTES = 1024**2
_MAX_PLAN_VALUES = 1_000_000
_NO_FILE = "no-file"


@dataclass(frozen=True)
class Rerun:
    plan: Path
    """The plan with its paths replaced. Results appear beside it."""
    size: str | None
    written: dict[str, Any]
    """The archived plan, asking for the defaults of its day."""
    old_defaults: list[ChangedDefault]
    paths: dict[str, str]
    """What stands in for each data path of the archived plan."""
    refused: dict[Part, str]
    """What this release will not run, and its reason."""
    refused_files: dict[Part, DataFiles | None] = field(default_factory=dict)
    """Of those that a job refused."""

    @property
    def parts(self) -> list[Part]:
        return [part for part in parts_of(self.written) if part not in self.refused]

    @property
    def accepted(self) -> dict[str, Any]:
        return reduced_to(self.written, self.parts) if self.refused else self.written

    def read(self) -> Plan:
        return validated(Plan.model_validate, self.accepted, source=PLAN)

    @property
    def settings(self) -> dict[str, Any]:
        """With defaults filled in."""
        return self.read().model_dump(mode="json")

    def as_archived(self, text: str) -> str:
        for path, stand_in in self.paths.items():
            text = text.replace(stand_in, path)
        return text


def prepare(archive: Archive, scratch: Path, local_data: Mapping[str, Path]) -> Rerun:
    """Lay out a plan that can reach no file but those put in `scratch` here."""
    had = archive.manifest.changed_defaults
    changed = [default for default in corrections.CHANGED_DEFAULTS if default.name not in had]
    try:
        written, asked = with_old_defaults(_archived_plan(archive, scratch / PLAN), changed)
        paths = _place_data(archive, scratch, local_data)
        rerun = Rerun(scratch / PLAN, archive.manifest.simulation_size, written, asked, paths, {})
        try:
            rerun.read()
        except ConfigError:
            if not (refused := dict(refused_as_written(written, PLAN))):
                raise
            return _laid_out(replace(rerun, refused=refused))
        return _laid_out(rerun)
    except ConfigError as error:
        raise ArchiveError(
            f"{archive.path}: {str(error).replace(str(scratch / PLAN), PLAN)}"
        ) from None


def run(rerun: Rerun, cores: int) -> Rerun:
    """Run the plan; and again without what is refused, since only then is there a report."""
    while rerun.parts and (cause := _failure_of_run(rerun, cores)):
        try:
            schedule = load_schedule(rerun.plan, rerun.size)
            if refused := dict(refused_in_run(schedule)):
                jobs = jobs_by_part(schedule)
                files = {part: files_of(jobs[part], schedule.root) for part in refused}
                rerun = replace(rerun, refused_files=rerun.refused_files | files)
                messages = {part: rerun.as_archived(text) for part, text in refused.items()}
                rerun = _laid_out(replace(rerun, refused=rerun.refused | messages))
                continue
        except TrialgapError:
            pass
        raise ArchiveError(f"the replay did not finish: {cause}")
    return rerun


def _laid_out(rerun: Rerun) -> Rerun:
    if not rerun.parts:
        return rerun
    plan = rerun.read()
    trials = {
        name: _redirected(trial.model_dump(mode="json", exclude_unset=True), rerun.paths)
        for name, trial in plan.trials.items()
    }
    # Quoting every scalar keeps labels such as 1e5 as text.
    text = yaml.safe_dump({**rerun.accepted, "trials": trials}, default_style='"', sort_keys=False)
    rerun.plan.write_text(text, encoding="utf-8")

    redirected = load_plan(rerun.plan)
    for endpoint in set(map(plan.endpoint_of, plan.analyses)):
        if not {*redirected.settings_of(endpoint).files()} <= {*rerun.paths.values()}:
            unlisted = [
                file for file in plan.settings_of(endpoint).files() if file not in rerun.paths
            ]
            raise ConfigError(
                f"the plan reads {listing(unlisted)}, which the manifest does not "
                "list as data. A replay reads no other file."
            )
    is_sized = any(simulation.sizes for simulation in plan.simulations.values())
    return rerun if is_sized or not rerun.refused else replace(rerun, size=None)


def _failure_of_run(rerun: Rerun, cores: int) -> str | None:
    """In a process of its own, whose working, home and temporary folders are all scratch."""
    scratch = rerun.plan.parent
    size = [] if rerun.size is None else [f"--size={rerun.size}"]
    finished = subprocess.run(
        [sys.executable, "-P", "-m", "trialgap", "run", PLAN, "--cores", str(cores), *size],
        cwd=scratch,
        env=_confined_environment(scratch / "home"),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        check=False,
    )
    if not finished.returncode:
        return None
    lines = rerun.as_archived(finished.stderr).splitlines()
    errors = [line.removeprefix("error: ") for line in lines if line.startswith("error: ")]
    return " ".join(errors or lines[-1:]) or f"exit status {finished.returncode}."


def _archived_plan(archive: Archive, path: Path) -> dict[str, Any]:
    archive.unpack(PLAN, path, _MAX_PLAN_BYTES)
    _require_bounded(path)
    written = read_yaml(path)
    assert isinstance(written, dict)
    return written


def _require_bounded(path: Path) -> None:
    """Aliases let a few lines of YAML stand for any number of values."""
    try:
        pending = [yaml.compose(path.read_bytes(), Loader=yaml.SafeLoader)]
    except yaml.YAMLError:
        return  # `read_yaml` explains it
    except RecursionError:
        raise ConfigError(f"{path} is nested too deeply to be a plan.") from None
    for node in pending:
        if isinstance(node, yaml.MappingNode):
            pending += (part for pair in node.value for part in pair)
        elif isinstance(node, yaml.SequenceNode):
            pending += node.value
        if len(pending) > _MAX_PLAN_VALUES:
            raise ConfigError(f"{path} expands to over {_MAX_PLAN_VALUES:,} values.")


def _place_data(archive: Archive, scratch: Path, local_data: Mapping[str, Path]) -> dict[str, str]:
    (scratch / "data").mkdir()
    paths: dict[str, str] = {}
    copies: dict[str, Path] = {}
    for number, file in enumerate(archive.manifest.data, start=1):
        paths[file.path] = f"data/{number}-{file.sha256[:16]}"
        target = scratch / paths[file.path]
        if file.sha256 in copies:  # listing one file many times must not fill the disk
            target.hardlink_to(copies[file.sha256])
            continue
        if file.sha256 in local_data:
            shutil.copyfile(local_data[file.sha256], target)
        elif file.entry is not None:
            archive.unpack(file.entry, target, MAX_FILE_BYTES)
        else:
            raise ArchiveError(
                f"{archive.path} holds only the hashes of its data. To replay it, add --data "
                f"FOLDER, a folder that holds {listing(f.path for f in archive.manifest.data)}."
            )
        if sha256_of(target) != file.sha256:
            raise ArchiveError(f"{file.path!r} changed while it was copied. Replay again.")
        copies[file.sha256] = target
    return paths


def _redirected(settings: Any, paths: Mapping[str, str]) -> Any:
    """A trial's settings with every `path` replaced. A filter's values are lists, and stay."""
    if not isinstance(settings, dict):
        return settings
    return {
        key: paths.get(value, _NO_FILE)
        if key == "path" and isinstance(value, str)
        else _redirected(value, paths)
        for key, value in settings.items()
    }


def _confined_environment(home: Path) -> dict[str, str]:
    """Snakemake and matplotlib write caches under the home folder, and take options from it."""
    home.mkdir(exist_ok=True)
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("SNAKEMAKE_", "XDG_", "MATPLOTLIBRC"))
    }
    for name in ("HOME", "USERPROFILE", "TMPDIR", "TEMP", "TMP", "MPLCONFIGDIR"):
        environment[name] = str(home)
    # The installed packages must still be found from there.
    folders = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    return environment | {
        "PYTHONPATH": os.pathsep.join(str(Path(folder).absolute()) for folder in folders),
        "PYTHONUSERBASE": site.getuserbase(),
        "PYTHONDONTWRITEBYTECODE": "1",
        "PYTHONIOENCODING": "utf-8",
    }
