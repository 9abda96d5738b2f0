"""Which study tables a report has, and their numbers and file names."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

from trialgap.reporting.number_formats import formats_of
from trialgap.reporting.report_contents import ReportContents
from trialgap.reporting.study_tables.comparison_tables import sensitivity_table, subgroup_table
from trialgap.reporting.study_tables.missingness_table import missingness_table
from trialgap.reporting.study_tables.multiplicity_table import multiplicity_table
from trialgap.reporting.study_tables.results_table import results_table
from trialgap.reporting.study_tables.study_table import StudyTable

Named = tuple[str, str, StudyTable | None]
"""A table's kind and what it is of. The plan may give no cause for it."""


def study_tables(contents: ReportContents) -> dict[str, StudyTable]:
    """By the stem of its file. A table that goes with number 3 is 3.1, 3.2 and so on."""
    given, tables = contents.table_numbers, {}
    taken = {number.casefold() for number in given.values()}

    def next_free(start: str) -> str:
        numbers = (f"{start}{position}" for position in count(1))
        number = next(one for one in numbers if one.casefold() not in taken)
        taken.add(number.casefold())
        return number

    for (kind, name, first), *others in _series(contents):
        lead = given.get(name) or next_free("")
        numbered = [(lead, kind, name, first)]
        numbered += [(next_free(f"{lead}."), *other) for other in others if other[2]]
        for number, kind, name, table in numbered:
            assert table is not None
            words = re.sub(r"[^a-z0-9]+", "_", name.lower())[:60]
            tables[f"{number}_{kind}_{words}".rstrip("_")] = replace(table, number=number)
    return tables


def _series(contents: ReportContents) -> Iterator[list[Named]]:
    """Each table that has a number of its own, and then those that go with it."""
    families = contents.families
    for endpoint in contents.trials:
        primary = endpoint.primary
        formats = formats_of(primary)
        for view in sorted(endpoint.analyses, key=lambda view: view is not primary):
            subgroups = subgroup_table(endpoint, view, formats, families)
            is_listed = view is primary or view.name in contents.table_numbers
            if not (is_listed or subgroups) and endpoint.role_of(view) == "sensitivity":
                continue
            series: list[Named] = [
                ("results", view.name, results_table(endpoint, view, formats, families))
            ]
            if view is primary:
                name = view.trial.endpoint
                series.append(("sensitivity", name, sensitivity_table(endpoint, formats, families)))
                series.append(("missingness", name, missingness_table(endpoint)))
            yield [*series, ("subgroups", view.name, subgroups)]
    for family in families:
        yield [("multiplicity", family.name, multiplicity_table(family, contents))]
