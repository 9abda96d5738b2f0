"""What an analysis did, in words: its methods paragraph, and the notes that every method has."""

from collections.abc import Iterator

from trialgap.analysis.intervals import describe_intervals
from trialgap.analysis.unequal_variances import unequal_variances
from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.core.labels import counted
from trialgap.core.outputs import Note, rows_of
from trialgap.core.wording import hypothesis_name, joined, percent, visit_name
from trialgap.methods.context import Context, load_method
from trialgap.methods.intercurrent_events import describe_strategies

Step = Context[AnalysisSettings]


def methods_paragraph(context: Step) -> str:
    """For a finished analysis."""
    sentences = [
        *_carried_forward(context),
        *describe_strategies(context.recorded, context.settings.after_event),
        load_method(context).describe(context),
        describe_intervals(context),
        _tests(context),
    ]
    return " ".join(filter(None, sentences))


def common_notes(context: Step) -> list[Note]:
    events = describe_strategies(context.recorded, context.settings.after_event)
    trial = context.trial
    doubts = [*trial.cautions, *filter(None, (one.caution for one in trial.columns.values()))]
    warnings = [*doubts, *_carried_forward(context), *unequal_variances(context), *_firth(context)]
    return [*(Note(text, warning=True) for text in warnings), *map(Note, events)]


def _carried_forward(context: Step) -> Iterator[str]:
    carried = context.trial.carried_forward
    if carried is not None and carried.any():
        yield (
            f"The data file had already filled in {counted(carried.sum(), 'outcome')} "
            f"({carried[:, context.visits()].sum()} at the visits analysed), by carrying values "
            "forward or a like rule. They were treated as observed, so the result rests on that "
            "rule and leaves out the doubt about them."
        )


def _firth(context: Step) -> Iterator[str]:
    for target, record in context.earlier.estimates.items():
        if record.penalised is not None and (share := float(record.penalised)):
            where = "" if share == 1 else f" in {percent(share, 1)} of the completed data sets"
            yield (
                f"At {visit_name(target.visit)}, the arm and covariates predict some outcomes "
                f"perfectly{where} (separation). Firth's penalty keeps the logistic model finite; "
                "it draws rates slightly towards one half."
            )


def _tests(context: Step) -> str:
    rows = rows_of(context.earlier.tables["tests"])
    levels = dict.fromkeys(f"{hypothesis_name(row['test'])} at {row['alpha']:g}" for row in rows)
    several = " No adjustment was made for multiplicity." if len(rows) > 1 else ""
    return f"Intervals are two-sided 95%. Tests were one-sided: {joined(list(levels))}.{several}"
