"""The result tables of several analyses, in the layout that users get."""

from collections.abc import Sequence

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.core.outputs import Row, rows_of
from trialgap.methods.context import Context


def result_rows(analyses: Sequence[Context[AnalysisSettings]], table: str) -> list[Row]:
    """The rows of a table such as `estimates` or `tests`, each led by its analysis's name."""
    return [
        {"analysis": analysis.name}
        | ({"method": analysis.settings.method} if table == "estimates" else {})
        | row
        for analysis in analyses
        for row in rows_of(analysis.earlier.tables.get(table, {}))
    ]
