"""The log-rank tests beside a Cox model, and its check of proportional hazards."""

from trialgap.core.outputs import Row, rows_of
from trialgap.core.wording import arm_name, number, p_value
from trialgap.reporting.blocks import AnalysisView, Block, Grid, Heading

ORDER = 4
DIAGNOSTIC = True


def build(view: AnalysisView) -> list[Block]:
    if "hazard_checks" not in view.earlier.tables:
        return []
    rows = [
        [_name(row), number(row["chi_square"], 2), str(row["df"]), p_value(row["p_value"])]
        for row in rows_of(view.earlier.tables["hazard_checks"])
    ]
    caption = (
        "Of the observed follow-up, within any strata. The log-rank test takes no covariates. A "
        "small p for proportional hazards says that the ratio changes over time (Grambsch and "
        "Therneau)."
    )
    header = ["Test", "χ²", "df", "Two-sided p"]
    return [Heading("Log-rank test and proportional hazards"), Grid(caption, header, rows)]


def _name(row: Row) -> str:
    if row["test"] == "log_rank":
        return f"Log-rank, {arm_name(row['arm'])} against {arm_name(row['versus'])}"
    return "Proportional hazards of the arms"
