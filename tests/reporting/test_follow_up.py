"""What the report shows of counts and times to event."""

from tests.follow_up_trials import COUNT, TIME, read, times
from tests.reporting.drawn_charts import lines_in
from tests.support import finished
from trialgap.reporting.blocks import Grid
from trialgap.reporting.follow_up_curves import follow_up_blocks
from trialgap.reporting.missingness import missingness_blocks
from trialgap.reporting.names import per_time
from trialgap.reporting.panels import hazard_checks

FRAME = {
    "arm": list("AAABBB"),
    "t": [1, 0.5, 0.25, 1, 0.75, 0.5],
    "y": [1, 0, 1, 0, 0, 1],
    "why": [None, "Moved", None, None, "Cut", None],
}


def grids(trial):
    blocks = missingness_blocks(trial, list_subjects=True)
    return {block.caption: block.rows for block in blocks if isinstance(block, Grid)}


def test_a_count_loses_all_exposure_short_of_the_plan():
    found = grids(read(FRAME, COUNT, events={"reason": "why", "no_event": "Cut"}))
    assert found["Follow-up by arm"] == [
        ["Events", "2", "1"],
        ["Time followed", "1.75", "2.25"],
        ["Subjects lost", "2 (67%)", "1 (33%)"],
        ["Time lost", "1.25 (42%)", "0.5 (18%)"],
        ["Ended by the study", "0 (0%)", "1 (33%)"],
    ]
    assert found["Intercurrent events that ended follow-up"] == [["Moved", "1 (33.3%)", "0"]]


def test_a_time_is_lost_only_by_censoring():
    found = grids(read(FRAME, TIME))["Subjects with missing outcomes"]
    assert found == [["1", "A", "0.5"], ["4", "B", "0.75"]]


def test_curves_have_their_numbers_at_risk():
    survival, losses = follow_up_blocks(read(FRAME, TIME))
    curves, numbers = survival.figure.panels
    steps = lines_in(curves)[0]
    assert steps.x.tolist() == [0, 0.25, 0.25, 1, 1, 1]
    assert steps.y.round(3).tolist() == [1, 1, 0.667, 0.667, 0, 0]
    for text in numbers.marks:
        assert int(text.text) == sum(t >= text.x for t in FRAME["t"][3 * text.y : 3 * text.y + 3])
    assert len(numbers.marks) == 2 * len(curves.x.ticks)
    assert lines_in(losses.figure.panels[0])[1].y[-1] == 1 / 3


def test_the_log_rank_test_stands_beside_an_adjusted_model():
    view = finished(read(times(60, (1, 0.5, 1)), TIME), method="cox", covariates="x")
    _, grid = hazard_checks.build(view)
    assert [(row[0], row[2]) for row in grid.rows] == [
        ("Log-rank, B against A", "1"),
        ("Log-rank, C against A", "1"),
        ("Proportional hazards of the arms", "2"),
    ]


def test_a_rate_names_the_exposures_unit():
    def said(**keys):
        return per_time(read(FRAME, {**COUNT, "count": COUNT["count"] | keys}))

    assert said(per=365.25) == "per 365.25 units of time"
    assert said(per=365.25, time_unit="days") == "per 365.25 days"
    assert said(time_unit="years") == "per unit of time (years)"
