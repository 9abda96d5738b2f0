"""Tables of what a set of weights achieves: balance, and the effective sample size."""

from collections.abc import Sequence

import numpy as np

from trialgap.core.design import Design
from trialgap.core.outputs import Table, table_from_rows
from trialgap.core.trial import Trial
from trialgap.methods.weighting.arm_problems import ArmProblem
from trialgap.models.least_squares import ScaledDesign


def weighting_tables(
    trial: Trial, problems: Sequence[ArmProblem], covariates: Design
) -> dict[str, Table]:
    rows = np.concatenate([problem.mean.rows for problem in problems])
    tables: dict[str, Table] = {
        "likelihood_weights": {
            "arm": [trial.arms[arm] for arm in trial.arm[rows]],
            "subject": [trial.subjects[row] for row in rows],
            "weight": np.concatenate([p.mean.plain.solution.weights[0] for p in problems]),
        },
        "effective_sizes": table_from_rows(
            [_sizes(*pair) for pair in zip(problems, trial.arm_sizes, strict=True)]
        ),
    }
    if len(covariates.names) > 1:
        balance = [row for problem in problems for row in _balance(problem, covariates)]
        tables["covariate_balance"] = table_from_rows(balance)
    return tables


def effective_size(problem: ArmProblem) -> float:
    """Kish's 1 / Σ p²: the number of equal weights that would give the same precision."""
    return float(1 / np.square(problem.mean.plain.solution.weights).sum())


def _sizes(problem: ArmProblem, randomised: int) -> dict[str, object]:
    solution = problem.mean.plain.solution
    return {
        "arm": problem.arm,
        "randomised": int(randomised),
        "observed": len(problem.mean.rows),
        "effective": effective_size(problem),
        "constraints": int(solution.kept.sum()) - 1,
        "augmented": bool(solution.augmented[0]),
    }


def _balance(problem: ArmProblem, covariates: Design) -> list[dict[str, object]]:
    """Each column's mean before and after weighting, its target, and its SD over all arms."""
    mean, matrix = problem.mean, covariates.matrix
    columns = {
        "target": matrix[mean.population].mean(axis=0),
        "before": matrix[mean.rows].mean(axis=0),
        "after": mean.plain.solution.weights[0] @ matrix[mean.rows],
        "sd": ScaledDesign.of(matrix).scales,
    }
    return [
        {"arm": problem.arm, "term": term, **{k: float(values[j]) for k, values in columns.items()}}
        for j, term in enumerate(covariates.names[1:], start=1)
    ]
