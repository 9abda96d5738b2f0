"""An analysis as its panels see it: with people's names for the arms, and a precision."""

from dataclasses import dataclass, field, replace

from trialgap.core.outputs import Table
from trialgap.reporting.blocks import AnalysisView
from trialgap.reporting.number_formats import Formats

_OF_ARMS = ("arm", "versus", "varied_arm", "experimental", "reference", "placebo")


@dataclass(frozen=True)
class ShownAnalysis(AnalysisView):
    """Its settings keep the data's labels, so no method's code can be run on it."""

    formats: Formats = field(kw_only=True)


def as_shown(view: AnalysisView, formats: Formats) -> ShownAnalysis:
    trial, output, labels = view.recorded, view.earlier, view.recorded.arm_labels

    def relabelled(table: Table) -> Table:
        names = [name for name in _OF_ARMS if name in table]
        return {**table, **{name: [labels.get(arm, arm) for arm in table[name]] for name in names}}

    if labels:
        arms = tuple(labels.get(arm, arm) for arm in trial.arms)
        trial = replace(trial, arms=arms, arm_labels={label: label for label in labels.values()})
        output = replace(output, tables={n: relabelled(one) for n, one in output.tables.items()})
    return ShownAnalysis(view.name, view.seed, trial, view.settings, output, formats=formats)
