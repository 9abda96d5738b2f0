"""Archives of synthetic trials, written by the first release (commit 52a1eb4).

They stand for the archives that users keep: if one stops replaying, mend the code or list the
correction, and never remake the file. To be small, two hold only the Snakefile of their source.
"""

import json
from pathlib import Path

import pytest

from tests.audit.forgery import edited_csv, files_in, forged
from trialgap.audit.reading import open_archive
from trialgap.audit.replay import compare
from trialgap.audit.rerun import prepare, run

pytestmark = pytest.mark.xdist_group("released")

FOLDER = Path(__file__).with_name("released")
EVERY_METHOD, MISREAD = FOLDER / "every_method.zip", FOLDER / "misread.zip"
WITHOUT_DATA = FOLDER / "misread_without_data.zip"
EXPECTED = {
    "text_codes": ["text-codes"],
    "visit_order": ["visit-order"],
    "labelled_code": ["labelled-code"],
    "percentage": ["percent-threshold"],
    "margin_across_units": ["margin-across-units"],
    "every_visit": ["interval-by-visits"],
}


def rerun_of(path, scratch):
    with open_archive(path) as archive:
        return run(prepare(archive, scratch, {}), cores=2)


def findings_of(path, rerun):
    with open_archive(path) as archive:
        assert archive.mismatches() == []
        return compare(archive, rerun)


@pytest.fixture(scope="module")
def every_method(tmp_path_factory):
    return rerun_of(EVERY_METHOD, tmp_path_factory.mktemp("every_method"))


@pytest.fixture(scope="module")
def misread(tmp_path_factory):
    return rerun_of(MISREAD, tmp_path_factory.mktemp("misread"))


def test_every_method_is_reproduced_or_corrected(every_method):
    analyses = json.loads(files_in(EVERY_METHOD)["settings.json"])["analyses"]
    assert len({analysis["method"] for analysis in analyses.values()}) == 14
    found = findings_of(EVERY_METHOD, every_method)
    assert found.failures == []
    assert every_method.refused == {}
    assert found.results.identical + found.results.close > 2000
    assert found.intermediates.identical + found.intermediates.close > 10_000


@pytest.mark.parametrize("path", [MISREAD, WITHOUT_DATA], ids=lambda path: path.stem)
def test_misread_trials_are_reproduced_or_corrected(misread, path):
    found = findings_of(path, misread)
    assert found.failures == []
    causes = {part.name: [*corrected.by] for part, corrected in found.corrected.items()}
    assert "sound" not in causes
    assert causes.items() >= EXPECTED.items()


def test_no_correction_excuses_a_sound_analysis(every_method, tmp_path):
    sound = ["ancova", "change", "completers", "koch", "mmrm", "tsiatis", "weighted", "worst"]

    def edit(table):
        return table.assign(estimate=table.estimate.mask(table.analysis.isin(sound), "0.123"))

    changes = edited_csv(EVERY_METHOD, "reports/estimates.csv", edit)
    found = findings_of(forged(EVERY_METHOD, tmp_path / "a.zip", changes), every_method)
    assert len(found.failures) == changes["reports/estimates.csv"].count(b",0.123,")
