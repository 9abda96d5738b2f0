"""What a run removes, keeps and refuses. Jobs' files are stand-ins, so nothing is computed."""

import json
import shutil
from pathlib import Path

import pytest

from tests.end_to_end.project import Project
from trialgap.core.errors import TrialgapError
from trialgap.pipeline import ledger
from trialgap.pipeline.job import files_in, store_output
from trialgap.pipeline.layout import log_of
from trialgap.pipeline.logs import logging_to
from trialgap.pipeline.publishing import publish, withdrawn_to
from trialgap.pipeline.running import scratch_folder
from trialgap.pipeline.schedule import load_schedule
from trialgap.pipeline.workspace import outdated_jobs, prepare

FIT = "results/analyses/plain/fit"
PAGES = {"report.html": "<body>page", "tables/new.csv": "a,b"}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def contents(root):
    paths = (p for top in ("results", "reports") for p in (root / top).rglob("*"))
    files = (p for p in paths if p.is_file() and ".trialgap" not in p.parts)
    return {path.relative_to(root).as_posix(): path.read_text() for path in files}


def run(project):
    """The titles of the jobs that were made."""
    schedule = load_schedule(project.save())
    prepare(schedule, outdated_jobs(schedule))
    jobs = outdated_jobs(schedule)
    for job in jobs:
        with logging_to(schedule.root, log_of(job.folder)), scratch_folder(schedule.root) as draft:
            ledger.warn(f"{job.title}\n{job.spec}")
            if job is schedule.report:
                write(draft, PAGES)
                publish(draft, schedule.root)
            write(draft, {"numbers.parquet": "1.5"})
            store_output(job, draft, schedule.root)
    assert not outdated_jobs(schedule)
    return {job.title for job in jobs}


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path / "trial", analyses=["plain"])
    run(project)
    return project


def without_ledgers(root, hashes=True):
    """With `hashes` false, the folders are as release 0.1 leaves them."""
    for top in ("results", "reports"):
        shutil.rmtree(root / top / ".trialgap")
    for path in () if hashes else list(root.rglob("job.json")):
        record = json.loads(path.read_text())
        path.write_text(json.dumps({key: record[key] for key in ("digest", "job", "files")}))
        path.with_name(".snakemake_timestamp").touch()


@pytest.mark.parametrize("released", [False, True])
def test_a_removed_analysis_leaves_exactly_the_users_files(project, released):
    root = project.folder
    if released:
        without_ledgers(root, hashes=False)
        write(root, {"results/.scratch/0123456789abcdef-77/half.parquet": "1."})
    shutil.copytree(root / FIT, root / "results/backup")
    shutil.copy(root / "results/logs/trials/two.log", root / "results/logs/trials/copy.log")
    write(root, {f"{FIT}/mine.parquet": "mine", "reports/outdated/report.html": "mine"})
    theirs = {
        n: t for n, t in contents(root).items() if "backup" in n or "copy" in n or t == "mine"
    }
    assert files_in(root / FIT) == [root / FIT / "numbers.parquet"]

    project.plan["analyses"] = {"other": project.plan["analyses"]["plain"]}
    run(project)
    fresh = Project(root.with_name("fresh"))
    fresh.plan = project.plan
    run(fresh)
    assert contents(root) == contents(fresh.folder) | theirs
    assert not (root / "results/analyses/plain/test").exists()


@pytest.mark.parametrize("damage", ["edited", "emptied", "deleted"])
def test_damage_to_any_one_file_is_said_and_mended(project, damage, capsys):
    root, whole = project.folder, contents(project.folder)
    outputs = [name for name in whole if not name.endswith(".log")]
    for name in outputs:
        edit = whole[name].replace("1", "2") + " "
        (root / name).write_text(edit if damage == "edited" else "")
        if damage == "deleted":
            (root / name).unlink()
        assert "report" in run(project)
        assert f"warning: {name} " in capsys.readouterr().err
        found = contents(root)
        kept = [found.pop(other) for other in list(found) if "/altered" in other]
        assert found == whole
        assert edit in kept if damage == "edited" else not kept


def test_a_damaged_ledger_vouches_for_nothing(project, capsys):
    path = ledger.Ledger.of(project.folder, Path(FIT)).path
    path.write_text(path.read_text().replace("numbers.parquet", "job.json"))
    write(project.folder, {f"{FIT}/numbers.parquet": "9"})
    assert run(project) == {"fit plain", "report"}
    assert f"{FIT} cannot be checked" in capsys.readouterr().err
    assert contents(project.folder)["results/altered/analyses/plain/fit/numbers.parquet"] == "9"


@pytest.mark.parametrize("released", [False, True])
def test_every_edit_of_a_published_file_is_kept(project, released):
    if released:
        without_ledgers(project.folder, hashes=False)
    for text in ("first", "second"):
        write(project.folder, {"reports/tables/new.csv": text})
        run(project)
    found = contents(project.folder)
    places = ("reports", "reports/altered", "reports/altered-2")
    assert [found[f"{place}/tables/new.csv"] for place in places] == ["a,b", "first", "second"]


def test_reports_stay_ours_when_results_is_deleted(project):
    shutil.rmtree(project.folder / "results")
    schedule = load_schedule(project.config)
    prepare(schedule, outdated_jobs(schedule))
    assert withdrawn_to(project.folder).as_posix() == "reports/outdated"
    assert set(contents(project.folder)) == {f"reports/outdated/{name}" for name in PAGES}
    run(project)
    assert not (project.folder / "reports/outdated").exists()


@pytest.mark.parametrize(
    "name", [f"{FIT}/job.json", f"{FIT}/numbers.parquet", FIT, "reports/tables/new.csv"]
)
def test_a_users_file_in_the_way_is_named(tmp_path, name):
    project = Project(tmp_path / "trial", analyses=["plain"])
    write(project.folder, {name: '{"files": ["job.json"]}'})
    with pytest.raises(TrialgapError, match=f"{name}' is in the way"):
        run(project)
    assert contents(project.folder)[name] == '{"files": ["job.json"]}'


@pytest.mark.parametrize("name", [FIT, f"{FIT}/numbers.parquet", "reports/tables"])
def test_a_link_is_named_and_nothing_behind_it_is_touched(project, tmp_path, name):
    target = tmp_path / "elsewhere" / "results" / "kept"
    target.parent.mkdir(parents=True)
    (project.folder / name).rename(target)
    (project.folder / name).symlink_to(target)
    before = contents(tmp_path / "elsewhere")
    with pytest.raises(TrialgapError, match=f"{name}' is in the way"):
        run(project)
    assert (project.folder / name).is_symlink()
    assert contents(tmp_path / "elsewhere") == before


def test_results_and_reports_may_themselves_be_links(project, tmp_path):
    for top in ("results", "reports"):
        (project.folder / top).symlink_to((project.folder / top).rename(tmp_path / top))
    project.plan["title"] = "Another"
    assert run(project) == {"report"}


def test_an_old_record_cannot_claim_a_file_outside_its_folder(project):
    without_ledgers(project.folder, hashes=False)
    path = project.folder / FIT / "job.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"files": ["../../../../two.csv"]}))
    with pytest.raises(TrialgapError, match=r"job\.json' is in the way"):
        run(project)
    assert (project.folder / "two.csv").exists()


class Killed(BaseException):
    pass


def test_a_run_killed_at_any_step_goes_on_to_the_same_files(project, tmp_path, monkeypatch):
    project.plan["analyses"]["plain"]["bootstrap"] += 1
    shutil.copytree(project.folder, tmp_path / "before")
    left = [0]

    def mortal(step):
        def take(*arguments, **options):
            left[0] -= 1
            if left[0] == 0:
                raise Killed
            return step(*arguments, **options)

        return take

    for owner, name in ((ledger.Ledger, "save"), (shutil, "move"), (Path, "unlink")):
        monkeypatch.setattr(owner, name, mortal(getattr(owner, name)))
    run(project)
    expected, steps = contents(project.folder), -left[0]
    for step in range(1, steps + 1):
        shutil.rmtree(project.folder)
        shutil.copytree(tmp_path / "before", project.folder)
        left[0] = step
        with pytest.raises(Killed):
            run(project)
        run(project)
        assert contents(project.folder) == expected, step
