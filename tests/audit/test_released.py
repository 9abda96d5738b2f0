"""Archives of synthetic trials, written by the first release (commit 52a1eb4).

They stand for the archives that users keep: if one stops replaying, mend the code or list the
correction, and never remake the file. To be small, those with data hold only the Snakefile of their
source, and rare_cases.zip and small_sites.zip also lack the page, figures and logs, which a replay
does not compare.
"""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from tests.audit.forgery import edited_csv, files_in, forged, scaled
from trialgap.audit.plan_parts import Part
from trialgap.audit.reading import open_archive
from trialgap.audit.replay import compare
from trialgap.audit.rerun import prepare, run

pytestmark = pytest.mark.xdist_group("released")

FOLDER = Path(__file__).with_name("released")
EVERY_METHOD, MISREAD = FOLDER / "every_method.zip", FOLDER / "misread.zip"
WITHOUT_DATA = FOLDER / "misread_without_data.zip"
RARE_CASES, SMALL_SITES = FOLDER / "rare_cases.zip", FOLDER / "small_sites.zip"
EXPECTED = {
    "text_codes": ["text-codes"],
    "visit_order": ["visit-order"],
    "labelled_code": ["labelled-code"],
    "percentage": ["percent-threshold"],
    "margin_across_units": ["margin-across-units"],
    "every_visit": ["interval-by-visits"],
}
OF_EVERY_METHOD = {"binary-imputation", "responder-limits", "variances-by-arm"}
RARE_CHANGES = {
    "event_at_omitted_visit": "event-at-omitted-visit",
    "carried_forward": "carried-forward-label",
    "ls_means": "ls-means-by-visit",
    "alphabetical": "visit-order",
    "alphabetical_weeks": "visit-order",
    "null_beside_blanks": "null-as-category",
    "saturated": "saturated-selection",
    "unseen_level": "level-without-outcomes",
    "reml": "reml-convergence",
    "reml_in_resamples": "reml-convergence",
}
RARE_REFUSALS = {
    "event_in_disputed_order": "event-at-omitted-visit",
    "ignored_key": "ignored-key",
    "before_baseline": "visit-before-baseline",
    "two_orders": "visit-order",
    "null_refused": "null-as-category",
    "collinear_df": "collinear-df",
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


@pytest.fixture(scope="module")
def rare_cases(tmp_path_factory):
    return rerun_of(RARE_CASES, tmp_path_factory.mktemp("rare_cases"))


@pytest.fixture(scope="module")
def small_sites(tmp_path_factory):
    return rerun_of(SMALL_SITES, tmp_path_factory.mktemp("small_sites"))


def test_every_method_is_reproduced_or_corrected(every_method):
    analyses = json.loads(files_in(EVERY_METHOD)["settings.json"])["analyses"]
    assert len({analysis["method"] for analysis in analyses.values()}) == 14
    found = findings_of(EVERY_METHOD, every_method)
    assert found.failures == []
    assert every_method.refused == {}
    assert {name for one in found.corrected.values() for name in one.by} >= OF_EVERY_METHOD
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


def test_rare_cases_are_each_put_down_to_their_own_correction(rare_cases):
    found = findings_of(RARE_CASES, rare_cases)
    assert found.failures == []
    corrected = [(part.name, " ".join(one.by), one) for part, one in found.corrected.items()]
    assert {name: by for name, by, one in corrected if one.changes} == RARE_CHANGES
    assert {name: by for name, by, one in corrected if one.refusal} == RARE_REFUSALS


def test_no_correction_excuses_an_estimate_that_it_cannot_move(rare_cases, tmp_path):
    unmoved = ["event_unused", "null_alone", "reml_in_resamples", "saturated", "carried_forward"]

    def edit(table):
        return table.assign(estimate=table.estimate.mask(table.analysis.isin(unmoved), "0.123"))

    changes = edited_csv(RARE_CASES, "reports/estimates.csv", edit)
    found = findings_of(forged(RARE_CASES, tmp_path / "a.zip", changes), rare_cases)
    assert len(found.failures) == 3 * len(unmoved)


def test_a_common_refusal_is_excused_only_where_the_files_show_its_cause(rare_cases):
    names = ["before_baseline", "event_in_disputed_order", "null_refused"]
    files = rare_cases.refused_files
    others = {Part("analysis", name): files[Part("analysis", "collinear_df")] for name in names}
    found = findings_of(RARE_CASES, replace(rare_cases, refused_files=files | others))
    assert sorted(line.partition(":")[0] for line in found.failures) == [
        f"analysis {name!r} is refused" for name in names
    ]


def test_small_sites_move_only_standard_errors(small_sites, tmp_path):
    found = findings_of(SMALL_SITES, small_sites)
    assert found.failures == []
    assert {part.name: [*one.by] for part, one in found.corrected.items()} == {
        name: ["level-lost-in-resamples"] for name in ("small_site", "small_site_identity")
    }

    def edit(table):
        sound = table.analysis == "large_levels"
        return table.assign(se=table.se.mask(sound, "1"), estimate=table.estimate.where(sound, "9"))

    changes = edited_csv(SMALL_SITES, "reports/estimates.csv", edit)
    forgery = forged(SMALL_SITES, tmp_path / "a.zip", changes)
    assert len(findings_of(forgery, small_sites).failures) == 9


@pytest.mark.parametrize(
    ("file", "column", "beyond"),
    [("parameters", "estimate", "12 numbers"), ("replicate_parameters", "value", "600 numbers")],
)
def test_only_logistic_coefficients_may_differ(small_sites, tmp_path, file, column, beyond):
    name = f"results/analyses/large_levels/fit/{file}.parquet"
    forgery = forged(SMALL_SITES, tmp_path / "a.zip", scaled(SMALL_SITES, name, column, 2))
    found = findings_of(forgery, small_sites)
    assert found.failures == [f"{name}: {beyond} beyond the tolerance"]
    assert f"{name}: logistic coefficients differ, as under separation" in found.notes
