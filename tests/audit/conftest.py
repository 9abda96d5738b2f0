import os
from types import SimpleNamespace

import matplotlib.font_manager  # noqa: F401  (a job that built the font cache would log it)
import numpy as np
import pytest
from typer.testing import CliRunner

from tests.audit.forgery import forged
from tests.support import run_command
from trialgap.audit import replay
from trialgap.audit.reading import open_archive
from trialgap.audit.rerun import prepare, run
from trialgap.cli import build_app

PLAN = """\
# A comment, which the archive keeps.
title: Audited trial
trials:
  main:
    path: ../../data/R&D scores.csv
    subject_table: {{path: "{subjects}"}}
    subject: id
    arm: arm
    control: No
    outcome: [early, late]
analyses:
  imputed:
    method: multiple_imputation
    imputations: 5
    tipping_point: {{points: 3}}
    tests: [{{type: non_inferiority, margin: 0.5}}]
  completers: {{method: complete_case, bootstrap: 10, calibrate: {{replicates: 3}}}}
simulations:
  tiny:
    replicates: {{usual: 9, small: 3}}
    trial:
      arms: {{P: 8, E: 8}}
      variables: [{{name: Y, law: normal, mean: 0, variance: 1}}]
      outcome: Y
    analyses:
      plain: {{method: complete_case, bootstrap: 10}}
      fitted: {{method: ancova, bootstrap: 10}}
"""


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """An archived plan whose data lie outside its folder, beside files that are none of ours."""
    top = tmp_path_factory.mktemp("audit")
    folder, data = top / "studies" / "first", top / "data"
    for path in (folder / "reports", folder / "results", data):
        path.mkdir(parents=True)
    for stray in ("notes.txt", "reports/notes.txt", "results/notes.txt"):
        (folder / stray).write_text("private")
    scores = np.random.default_rng(7).normal(size=(30, 2)).round(4)
    rows = [f"PT-{i:03},{a},{b if i % 5 else ''}" for i, (a, b) in enumerate(scores)]
    (data / "R&D scores.csv").write_text("\n".join(["id,early,late", *rows]))
    rows = [f"PT-{i:03},{('No', 'drug')[i % 2]}" for i in range(30)]
    (data / "subjects.csv").write_text("\n".join(["id,arm", *rows]))
    plan = folder / "plan.yaml"
    plan.write_text(PLAN.format(subjects=(data / "subjects.csv").as_posix()))
    made = run_command("archive", plan, "--output", top / "full.zip", "--size", "small")
    assert made.returncode == 0, made.stderr
    made = run_command("archive", plan, "--output", top / "private.zip", "--without-data")
    assert made.returncode == 0, made.stderr
    return SimpleNamespace(
        top=top, plan=plan, data=data, full=top / "full.zip", private=top / "private.zip"
    )


@pytest.fixture(scope="session")
def command():
    """Run a command in this process. A refusal is raised, as it is to `main`."""
    app = build_app()
    return lambda *words: CliRunner().invoke(
        app, list(map(os.fspath, words)), catch_exceptions=False
    )


@pytest.fixture(scope="session")
def rerun(study, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("scratch")
    with open_archive(study.full) as archive:
        ready = prepare(archive, scratch, {})
    return run(ready, cores=2)


@pytest.fixture
def findings(study, rerun, tmp_path):
    def of(changes, original=study.full, **fields):
        with open_archive(forged(original, tmp_path / "forged.zip", changes, **fields)) as archive:
            assert archive.mismatches() == []
            return replay.compare(archive, rerun)

    return of
