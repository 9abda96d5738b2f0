import base64
import hashlib
import json
import re
import shutil
import subprocess
import sys
import zipfile
from dataclasses import replace

import pytest
from rocrate.rocrate import ROCrate

from tests.audit.forgery import altered, files_in
from tests.support import run_command
from trialgap.audit import archive_contents, manifest
from trialgap.audit.manifest import ArchiveError
from trialgap.audit.privacy import require_no_subject_ids
from trialgap.audit.writing import write_archive
from trialgap.config.plan import Plan
from trialgap.core.bundled import PACKAGE, bundled_path
from trialgap.core.errors import TrialgapError

pytestmark = pytest.mark.xdist_group("audit")


def copy_of(study, name):
    return shutil.copytree(study.plan.parent, study.plan.parent.with_name(name)) / study.plan.name


def test_holds_all_that_an_auditor_needs_and_nothing_else(study):
    files = files_in(study.full)
    assert files["config.yaml"] == study.plan.read_bytes()
    assert files["data/1/R_D_scores.csv"] == (study.data / "R&D scores.csv").read_bytes()
    assert files["data/2/subjects.csv"] == (study.data / "subjects.csv").read_bytes()
    assert files["source/src/trialgap/api.py"] == (PACKAGE / "api.py").read_bytes()
    assert {
        "reports/report.html",
        "reports/estimates.csv",
        "reports/simulation.csv",
        "results/trials/main/outcomes.parquet",
        "results/analyses/imputed/impute/job.json",
        "results/logs/analyses/imputed/fit.log",
        "source/Snakefile",
        "source/workflow/scripts/fit.py",
    } <= files.keys()
    assert {"python", "trialgap", "numpy", "snakemake"} <= json.loads(files["versions.json"]).keys()
    assert not [name for name in files if re.search(r"notes\.txt|snakemake|pycache|/\.", name)]


def test_manifest_has_the_hash_of_every_other_file(study):
    files = files_in(study.full)
    listed = json.loads(files.pop("manifest.json"))
    assert listed["format_version"] == 1
    assert listed["files"] == {n: hashlib.sha256(c).hexdigest() for n, c in files.items()}


@pytest.mark.parametrize("kind", ["full", "private"])
def test_is_an_ro_crate(study, kind, tmp_path):
    with zipfile.ZipFile(getattr(study, kind)) as packed:
        packed.extractall(tmp_path)
        names = set(packed.namelist()) - {"manifest.json", "ro-crate-metadata.json"}
    crate = ROCrate(tmp_path)
    assert crate.name == "Audited trial"
    assert {entity.id for entity in crate.data_entities} == names
    program = crate.get("#trialgap")
    assert all(program[key] for key in ("name", "version"))
    assert (tmp_path / program["url"] / "Snakefile").is_file()
    inputs = [entity["sha256"] for entity in crate.get("#run")["object"]]
    assert hashlib.sha256((study.data / "subjects.csv").read_bytes()).hexdigest() in inputs


def test_the_workflow_target_gives_the_same_bytes_from_another_folder_on_one_core(study):
    plan = copy_of(study, "second")
    plan = plan.rename(plan.with_name("renamed.yaml"))
    shutil.rmtree(plan.parent / "results" / "analyses" / "completers")
    arguments = ["--snakefile", bundled_path("Snakefile"), "--configfile", plan, "--cores", "1"]
    arguments += ["--config", "size=small"]
    subprocess.run(
        [sys.executable, "-m", "snakemake", "archive", "archive_without_data", *arguments],
        cwd=plan.parent,
        check=True,
    )
    for name, first in (("archive", study.full), ("archive_without_data", study.private)):
        second = plan.parent / "results" / f"{name}.zip"
        assert files_in(second) == files_in(first)
        assert second.read_bytes() == first.read_bytes()


def test_without_data_nothing_is_about_one_subject(study):
    files = files_in(study.private)
    first_score = (study.data / "R&D scores.csv").read_text().splitlines()[1].split(",")[1]
    assert [n for n, c in files.items() if b"PT-0" in c or first_score.encode() in c] == []
    stored = {name for name in files if name.startswith("results/") and name.endswith(".parquet")}
    assert {name.split("/")[3] for name in stored} == {"test"}
    assert "results/trials/main/trial.json" not in files

    figures = {name: content for name, content in files.items() if "/figures/" in name}
    assert {name.split("_")[1] for name in figures} == {"forest", "tipping"}
    page = files["reports/report.html"]
    embedded = re.findall(rb'<img src="[^"]*base64,([\w+/=]+)', page)
    maps = {content for name, content in figures.items() if "tipping" in name}
    assert set(map(base64.b64decode, embedded)) == maps
    assert page.count(b"base64,") == 2 * len(maps)  # each has a copy for a phone

    listed, whole = (json.loads(files_in(a)["manifest.json"]) for a in (study.private, study.full))
    assert listed["data"] == [file | {"entry": None} for file in whole["data"]]
    assert "results/trials/main/outcomes.parquet" in listed["withheld"]
    assert "reports/descriptives.csv" in listed["withheld"]
    assert "reports/tipping_points.csv" in files
    kept, hashed = (
        {name.split("_")[1] for name in names if name.startswith("reports/tables/")}
        for names in (files, listed["withheld"])
    )
    assert "missingness" in kept
    assert hashed == {"results"}
    assert listed["withheld"].items() <= whole["files"].items()


def test_without_data_a_log_with_a_warning_is_left_out(study):
    plan, log = copy_of(study, "warned"), "results/logs/trials/main.log"
    assert log in archive_contents.gather(plan, "small", with_data=False).files
    with (plan.parent / log).open("a") as file:
        file.write("UserWarning: odd value for PT-004\n")
    assert log in archive_contents.gather(plan, "small", with_data=False).withheld


def test_without_data_a_plan_that_lists_subjects_is_refused():
    trial = {"subject": "id", "arm": "a", "control": 1, "outcome": "y", "where": {"ID": [4, 7]}}
    plan = Plan(trials={"t": trial}, analyses={"a": {"method": "complete_case"}})
    with pytest.raises(ArchiveError, match=r"trials\.t: `where` lists subject IDs"):
        require_no_subject_ids(plan)
    trial["endpoints"] = {"e": {"where": trial.pop("where")}}
    plan = Plan(trials={"t": trial}, analyses={"a": {"method": "complete_case"}})
    with pytest.raises(ArchiveError, match=r"endpoints\.e: `where` lists subject IDs"):
        require_no_subject_ids(plan)


def test_a_changed_plan_is_run_first_and_diff_shows_the_change(study, command, tmp_path):
    plan, later = copy_of(study, "changed"), tmp_path / "later.zip"
    text = re.sub("  completers: .*\n", "", plan.read_text())
    plan.write_text(text.replace("margin: 0.5", "margin: 5") + "report: {subject_ids: true}\n")
    with pytest.raises(ArchiveError, match="not those of the present plan"):
        archive_contents.gather(plan, "small", with_data=True)

    made = run_command("archive", plan, "--output", later, "--without-data")
    assert "The report lists subjects" in made.stdout
    assert b"PT-0" in (plan.parent / "reports" / "report.html").read_bytes()
    outputs = {n: c for n, c in files_in(later).items() if not n.startswith("source/")}
    assert [
        n for n, c in outputs.items() if b"PT-0" in c or re.search(rb"completers(?!\w*\.py)", c)
    ] == []

    shown = command("diff", study.full, later).stdout
    assert "analyses.imputed.tests[1].margin: 0.5 -> 5.0" in shown
    assert "report.subject_ids: false -> true" in shown
    assert "Data: the same.\nSoftware: the same." in shown
    assert "estimates.csv: removed row [completers, mcar, mean, late, drug, No]" in shown
    assert "non_inferiority, drug, No]: margin 0.5 -> 5.0" in shown
    assert "estimates.csv [imputed" not in shown


def test_the_last_size_is_kept_while_the_plan_offers_it(study):
    plan = copy_of(study, "resized")
    assert archive_contents.last_size(plan) == "small"
    plan.write_text(plan.read_text().replace("small", "smaller"))
    assert archive_contents.last_size(plan) is None


def test_a_failed_run_writes_no_archive(study, tmp_path):
    plan = copy_of(study, "failing")
    plan.write_text(plan.read_text().replace("completers: {", "completers: {at: never, "))
    made = run_command("archive", plan, "--output", tmp_path / "a.zip")
    assert made.returncode == 1
    assert "was not written" in made.stderr
    assert list(tmp_path.iterdir()) == []


def test_the_folder_is_locked_while_it_is_read(study, command, tmp_path, monkeypatch):
    gather, rivals = archive_contents.gather, []

    def gather_beside_a_rival(*arguments, **options):
        rivals.append(run_command("run", study.plan))
        return gather(*arguments, **options)

    monkeypatch.setattr(archive_contents, "gather", gather_beside_a_rival)
    assert command("archive", study.plan, "--output", tmp_path / "a.zip").exit_code == 0
    assert "another run is working" in rivals[0].stderr


def test_an_earlier_archive_survives_a_refusal(study, tmp_path, monkeypatch):
    output = tmp_path / "a.zip"
    output.write_bytes(study.private.read_bytes())
    gathered = archive_contents.gather(study.plan, "small", with_data=True)
    swapped = replace(gathered, files=gathered.files | {"data/2/subjects.csv": b"other"})
    with pytest.raises(ArchiveError, match=r"subjects\.csv changed while it was archived"):
        write_archive(swapped, output)
    monkeypatch.setattr(manifest, "MAX_ENTRIES", 10)
    with pytest.raises(ArchiveError, match="at most 10 files"):
        write_archive(gathered, output)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [study.private.read_bytes()]


@pytest.mark.parametrize(
    "name", ["reports/tests.csv", "results/analyses/imputed/test/tests.parquet"]
)
def test_an_output_that_is_edited_meanwhile_is_not_archived(study, tmp_path, name):
    gathered = archive_contents.gather(study.plan, "small", with_data=True)
    with pytest.raises(ArchiveError, match=f"{name} changed while it was archived"):
        write_archive(replace(gathered, files=gathered.files | {name: b"x"}), tmp_path / "a.zip")


def test_only_an_intact_archive_is_overwritten(study, tmp_path, command):
    gathered = archive_contents.gather(study.plan, "small", with_data=True)
    (tmp_path / "text.zip").write_text("mine")
    (tmp_path / "link.zip").symlink_to(study.private)
    altered(study.private, tmp_path / "annotated.zip", {"remarks.txt": b"mine"})
    for path in [*tmp_path.iterdir()]:
        before = path.read_bytes()
        with pytest.raises(ArchiveError, match="is in the way"):
            write_archive(gathered, path)
        with pytest.raises(ArchiveError, match="is in the way"):
            command("archive", study.plan, "--output", path)
        assert path.read_bytes() == before
    earlier = shutil.copy(study.private, tmp_path / "earlier.zip")
    write_archive(gathered, earlier)
    assert earlier.read_bytes() == study.full.read_bytes()


def test_the_output_cannot_be_the_plan(study, command):
    with pytest.raises(TrialgapError, match=r"ends in \.zip"):
        command("archive", study.plan, "--output", study.plan)
