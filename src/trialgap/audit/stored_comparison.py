"""Compare what an archive's jobs stored with what the replay's did, wherever each has put it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from trialgap.audit import manifest
from trialgap.audit.agreement import Tally
from trialgap.audit.intermediates import Only, count_identical, differing_numbers
from trialgap.audit.plan_parts import Part, jobs_by_part
from trialgap.audit.result_comparison import STORED_RESULTS, ResultComparison
from trialgap.audit.tables import parse_table
from trialgap.core.files import sha256_of
from trialgap.core.labels import counted
from trialgap.core.tidy_parquet import read_table
from trialgap.pipeline.job import Job
from trialgap.pipeline.layout import JOB_RECORD
from trialgap.pipeline.schedule import Schedule
from trialgap.pipeline.stored_trial import read_trial


@dataclass(frozen=True)
class StoredComparison(ResultComparison):
    schedule: Schedule
    outputs: Mapping[str, Path]

    def compare_jobs(self) -> None:
        archived, replayed = _stored(self._digests), _stored(self.outputs)
        for (before, folder), parts in self._twin_folders().items():
            for old, new in self._twin_files(before, folder.as_posix()):
                archived.discard(old)
                replayed.discard(new)
                self._compare_file(old, new, self.schedule.jobs[folder], parts)
        for name in sorted(archived):
            path = Path(name)
            if any(path.is_relative_to(part.folder) for part in self.refused):
                continue
            if path.stem in STORED_RESULTS.get(path.parent.name, ()):
                self.findings.failures.append(f"{name}: the replay does not make this table")
            else:
                self.findings.add_change_of_form(f"{name}: only in the archive")
        for name in sorted(replayed):
            self.findings.add_change_of_form(f"{name}: only in the replay")

    @cached_property
    def _digests(self) -> dict[str, str]:
        return self.archive.manifest.digests()

    @cached_property
    def _files(self) -> list[dict[str, list[str]]]:
        """By folder: the archive's, and the replay's."""
        return [_by_folder(self._digests), _by_folder(self.outputs)]

    def _twin_folders(self) -> dict[tuple[str, Path], list[Part]]:
        """Each archived folder with the replay's, and the parts that read both."""
        twins: dict[tuple[str, Path], list[Part]] = {}
        readers: list[tuple[Job, Part]] = []
        for part, jobs in jobs_by_part(self.schedule).items():
            for folder, job in jobs.items():
                before = folder.as_posix()
                if job.rule == "ingest":
                    readers.append((job, part))
                    (fit,) = (one for one in jobs.values() if one.rule == "fit")
                    if self.findings.software and before in fit.inputs:
                        before = self._first_input(fit.folder) or before
                twins.setdefault((before, folder), []).append(part)
        # Some jobs serve no single part, such as the reading of an endpoint without covariates.
        for folder in self.schedule.jobs.keys() - {folder for _, folder in twins}:
            trial = self.schedule.jobs[folder].settings.get("trial")
            twins[folder.as_posix(), folder] = [
                part for job, part in readers if job.settings["trial"] == trial
            ]
        return dict(sorted(twins.items()))

    def _first_input(self, folder: Path) -> str | None:
        try:
            record = self.archive.read_object((folder / JOB_RECORD).as_posix())
            return str(next(iter(record["job"]["inputs"])))
        except (KeyError, TypeError, StopIteration):
            return None

    def _twin_files(self, before: str, after: str) -> Iterator[tuple[str, str]]:
        old, new = self._files[0].get(before, []), self._files[1].get(after, [])
        yield from ((f"{before}/{file}", f"{after}/{file}") for file in old if file in new)
        if not self.findings.software:
            return
        spare = [f"{after}/{file}" for file in new if file not in old]
        for file in (file for file in old if file not in new):
            name, start = f"{before}/{file}", f"{after}/{file.split('_')[0]}"
            gaps = {one: self._gap(name, one) for one in spare if one.startswith(start)}
            if alike := sorted((gap, one) for one, gap in gaps.items() if gap is not None):
                spare.remove(alike[0][1])
                yield name, alike[0][1]

    def _gap(self, old: str, new: str) -> int | None:
        """A renamed file keeps its first word and its labels; of several, it is the nearest."""
        if self._digests[old] == sha256_of(self.outputs[new]):
            return 0
        if old not in self.archive.manifest.files:
            return None
        return differing_numbers(self._unpacked(old), self.outputs[new], Tally())[0]

    def _compare_file(self, old: str, new: str, job: Job, parts: list[Part]) -> None:
        replayed, findings = self.outputs[new], self.findings
        if self._digests[old] == sha256_of(replayed):
            count_identical(replayed, findings.intermediates)
        elif old not in self.archive.manifest.files:
            findings.add_withheld(old)
        elif replayed.stem in STORED_RESULTS.get(job.rule, ()):
            self.compare(old, replayed, parts[0])
        elif job.rule == "simulate" and replayed.stem == "values" and findings.software:
            self._compare_replicates(old, new, parts[0])
        elif replayed.stem == "replicate_parameters" and self._has_other_parameters(old, new):
            findings.add_change_of_form(f"{old}: other parameters; not compared")
        else:
            causes = {part: self.attribution.of_outputs((part, "", ""), job.rule) for part in parts}
            excused = any(causes.values())
            if not excused and replayed.stem in ("parameters", "replicate_parameters"):
                self._compare_parameters(old, new, job)
            elif self._differs(old, new, excused=excused):
                for part in filter(causes.get, parts):
                    findings.attribute(part, causes[part])

    def _compare_parameters(self, old: str, new: str, fit: Job) -> None:
        """Under separation, rounding decides where a logistic working model's coefficients stop.

        The weights and means that follow from them are stored too, and do not depend on that.
        """
        models = read_table(self.outputs[new].with_name("parameters.parquet"))["model"]
        binary = read_trial(self.schedule.root / next(iter(fit.inputs))).binary
        kinds = ("response model", "outcome model") if binary else ("response model",)
        logistic = np.array([model.startswith(kinds) for model in models])
        if not logistic.any():
            self._differs(old, new, excused=False)
            return
        by_model = self.outputs[new].stem == "parameters"
        key, labels = ("model", models) if by_model else ("parameter", 1 + np.arange(len(models)))
        self._differs(old, new, excused=False, only=(key, labels[~logistic].tolist()))
        if self._differs(old, new, excused=True, only=(key, labels[logistic].tolist())):
            self.findings.notes.append(f"{old}: logistic coefficients differ, as under separation")

    def _has_other_parameters(self, old: str, new: str) -> bool:
        """Replicates only number their parameters. The file beside them says what each is."""
        before, after = (
            name.replace("/replicate_parameters.", "/parameters.") for name in (old, new)
        )
        return (
            before in self._digests and after in self.outputs and self._gap(before, after) is None
        )

    def _compare_replicates(self, old: str, new: str, part: Part) -> None:
        """One file holds every analysis of a simulation, so leave out only the corrected ones."""
        before, after = (name.replace("/values.", "/series.") for name in (old, new))
        series = parse_table(self.outputs[after].read_bytes(), after)
        if before not in self.archive.manifest.files or series != parse_table(
            self.archive.read(before), before
        ):
            self.findings.notes.append(f"{old}: other columns, rows or labels; not compared")
            return
        sound = [
            int(row["series"])
            for row in series
            if not self.attribution.of_outputs((part, row["scenario"], row["analysis"]), "simulate")
        ]
        self._differs(old, new, excused=False, only=("series", sound))

    def _differs(self, old: str, new: str, *, excused: bool, only: Only | None = None) -> bool:
        findings = self.findings
        count, same_form = differing_numbers(
            self._unpacked(old), self.outputs[new], findings.intermediates, only
        )
        if not (same_form or excused):
            extent = "not compared" if count is None else "compared where they are the same"
            findings.add_change_of_form(f"{old}: other columns, rows or labels; {extent}")
        if count and not excused:
            findings.failures.append(f"{old}: {counted(count, 'number')} beyond the tolerance")
        return bool(count)

    def _unpacked(self, name: str) -> Path:
        path = self.schedule.root / "archived.parquet"
        self.archive.unpack(name, path, manifest.MAX_TOTAL_BYTES)
        return path


def _stored(names: Iterable[str]) -> set[str]:
    return {name for name in names if name.startswith("results/") and name.endswith(".parquet")}


def _by_folder(names: Iterable[str]) -> dict[str, list[str]]:
    folders: dict[str, list[str]] = {}
    for name in sorted(_stored(names)):
        folder, _, file = name.rpartition("/")
        folders.setdefault(folder, []).append(file)
    return folders
