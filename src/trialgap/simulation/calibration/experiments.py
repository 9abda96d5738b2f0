"""Run an analysis on the simulated trials of its hypotheses."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

from trialgap.core.outputs import Output, rows_of
from trialgap.simulation.calibration.calibration_table import summarise_calibration
from trialgap.simulation.calibration.law import Change
from trialgap.simulation.calibration.premise import Step
from trialgap.simulation.calibration.premises import premises_of
from trialgap.simulation.calibration.true_effects import plan_hypotheses
from trialgap.simulation.findings import Findings, combined
from trialgap.simulation.replicates import Experiment


def calibrate(context: Step) -> Output:
    """The whole calibration of a finished analysis in memory, by the pipeline's steps."""
    assert context.settings.calibrate is not None
    replicates, planned = context.settings.calibrate.replicates, plan_hypotheses(context)
    context = replace(context, earlier=context.earlier + planned)
    findings = run_experiments(list(experiments(context)), range(1, replicates + 1))
    return summarise_calibration(planned, findings, replicates)


def experiments(context: Step) -> Iterator[Experiment]:
    """One for each scenario in the table `hypotheses` of `context.earlier`."""
    arms, rows = context.trial.arms, rows_of(context.earlier.tables["hypotheses"])
    for premise in premises_of(context):
        changes = {
            row["scenario"]: Change(arms.index(row["moved"]), arms.index(row["like"]), row["shift"])
            for row in rows
            if row["scenario"] and row["premise"] == premise.assumption
        }
        for scenario, change in changes.items():
            draw, analyses = partial(premise.law.draw, change), {context.name: premise.settings}
            yield Experiment(
                f"calibration of {context.name}", scenario, context.seed, draw, analyses
            )


def run_experiments(
    planned: Iterable[Experiment],
    replicates: range,
    tracked: Callable[[range], Iterable[int]] = iter,
) -> Findings:
    return combined(experiment.run(tracked(replicates)) for experiment in planned)
