"""The sentences that open the table of claims."""

import pytest

from trialgap.analysis.claim_notes import family_notes
from trialgap.reporting.claims_grid import _findings
from trialgap.reporting.report_contents import ReportContents

NOTHING = ReportContents("", 1, False, [], [])
SCENARIOS = ["planned", "mar", "jump_to_reference", "jump_to_reference (other)"]


def claim(name, marks):
    """Each scenario's mark: + shown, - not shown; k and l likewise, by the planned p-value."""
    return [
        {
            "hypothesis": name,
            "scenario": scenario,
            "analysis": "main" if scenario == "planned" or mark in "kl" else "imputed",
            "assumption": "mcar" if mark in "kl" else scenario.partition(" ")[0],
            "reject": mark in "+k",
            "kept_planned": mark in "kl",
        }
        for scenario, mark in zip(SCENARIOS, marks, strict=True)
    ]


@pytest.mark.parametrize(
    ("marks", "expected"),
    [
        ("++++", "H holds under every assumption tried."),
        ("++kk", "H holds under missing at random (nothing else was tried)."),
        ("+kkk", "No sensitivity analysis tests H."),
        ("++--", "H is lost under jump to reference."),
        ("++ll", "H is lost under jump to reference and jump to reference (other)."),
        ("-+--", "H is shown only under missing at random."),
    ],
)
def test_a_claim_is_credited_only_with_what_it_was_put_through(marks, expected):
    assert list(_findings([claim("H", marks)], NOTHING))[1:] == [expected]


def test_a_close_call_that_stands_in_two_scenarios_is_warned_of_once():
    close = {"local_alpha": 0.025, "p_value": 0.026, "p_value_mc_se": 0.003}
    notes = family_notes([row | close for row in claim("H", "++--")[2:]], {}, {})
    assert [note.text.partition(",")[0] for note in notes] == ["Under “jump_to_reference”"]
