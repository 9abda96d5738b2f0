"""The result tables of several analyses, in the layout that users get."""

from collections.abc import Sequence

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.core.outputs import Row, rows_of
from trialgap.methods.context import Context

_AFTER_ENDPOINT = {
    "estimates": ("measure", "n", "confidence"),
    "tests": ("measure", "estimate", "lower", "upper", "df", "numerator_df"),
    "tipping_points": (),
}
_AFTER_ENDPOINT["subgroups"] = (
    *_AFTER_ENDPOINT["estimates"],
    *("subgroup", "level", "interaction_p_value", "subjects", "observed", "reason"),
)
"""Scripts read the columns before `endpoint` by position, so every later one is listed here."""


def result_rows(analyses: Sequence[Context[AnalysisSettings]], table: str) -> list[Row]:
    """The rows of a table such as `estimates` or `tests`, each led by its analysis's name."""
    return [
        {"analysis": analysis.name}
        | ({"method": analysis.settings.method} if table in ("estimates", "subgroups") else {})
        | (_with_endpoint(row, analysis.trial.endpoint, table) if table in _AFTER_ENDPOINT else row)
        for analysis in analyses
        for row in rows_of(analysis.earlier.tables.get(table, {}))
    ]


def _with_endpoint(row: Row, endpoint: str, table: str) -> Row:
    before = {name: value for name, value in row.items() if name not in _AFTER_ENDPOINT[table]}
    return before | {"endpoint": endpoint} | row
