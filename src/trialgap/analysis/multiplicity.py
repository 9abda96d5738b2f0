"""A family of hypotheses, tested as planned and under each assumption, from finished analyses."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from trialgap.analysis.claim_notes import family_notes
from trialgap.analysis.claim_scenarios import counterparts, scenarios_of
from trialgap.analysis.claim_tipping import claim_tipping_points
from trialgap.analysis.claims import Claim, claims_of
from trialgap.analysis.comparisons import weights_of
from trialgap.analysis.quantities import Step
from trialgap.config.multiplicity_settings import Family
from trialgap.core.arrays import Floats
from trialgap.core.outputs import Output, Row, table_from_rows
from trialgap.estimation.monte_carlo import monte_carlo_error
from trialgap.hypotheses import multiple_tests
from trialgap.hypotheses.multiple_tests import Adjustment, Graph

FAMILY_TABLES = ("multiplicity", "claim_tipping_points")


def run_family(
    name: str,
    family: Family,
    analyses: Mapping[str, Step],
    sensitivity: Mapping[str, Sequence[str]],
) -> Output:
    """The `FAMILY_TABLES`. `sensitivity` is the plan's `sensitivity_analyses`."""
    claims = claims_of(family, analyses)
    others = {
        key: [*counterparts(claim, [analyses[one] for one in sensitivity[claim.analysis.name]])]
        for key, claim in claims.items()
    }
    rows: list[Row] = [
        {"family": name, "scenario": scenario} | row
        for scenario, rerun in scenarios_of(claims, others).items()
        for row in _tested(family, claims, rerun)
    ]
    planned = rows[: len(claims)]
    tipping = [
        {"family": name, "hypothesis": key} | root
        for (key, claim), row in zip(claims.items(), planned, strict=True)
        for root in claim_tipping_points(claim.at_level(row["local_alpha"]), others[key])
    ]
    tables = zip(FAMILY_TABLES, (rows, tipping), strict=True)
    return Output(
        tables={title: table_from_rows(found) for title, found in tables if found},
        notes=family_notes(rows, others, sensitivity),
    )


def graph_of(family: Family) -> Graph | None:
    """None for a procedure that is not a graph."""
    hypotheses = family.hypotheses
    match family.procedure:
        case "fixed_sequence":
            return multiple_tests.sequence_graph(len(hypotheses))
        case "holm":
            return multiple_tests.holm_graph(len(hypotheses))
        case "graph":
            weights = [one.weight or 0.0 for one in hypotheses.values()]
            edges = [
                [one.passes_to.get(to, 0.0) for to in hypotheses] for one in hypotheses.values()
            ]
            return Graph(np.array(weights), np.array(edges))
    return None


def _tested(
    family: Family, planned: Mapping[str, Claim], rerun: Mapping[str, Claim]
) -> Iterator[Row]:
    claims = {**planned, **rerun}
    p_values, errors = np.transpose([_p_value(claim) for claim in claims.values()])
    found = adjust(family, [*claims.values()], p_values)
    for index, (name, claim) in enumerate(claims.items()):
        yield {
            "hypothesis": name,
            "p_value": float(p_values[index]),
            "adjusted_p_value": float(found.adjusted[index]),
            "reject": bool(found.reject[index]),
            "local_alpha": float(found.level[index]),
            "kept_planned": name not in rerun,
            **claim.source(),
            "p_value_mc_se": float(errors[index]),
        }


def _p_value(claim: Claim) -> tuple[float, float]:
    """With its Monte Carlo error."""
    decide, record = claim.decider(), claim.record()
    errors = monte_carlo_error(record, lambda reduced: [decide(reduced).p_value])
    return decide(record).p_value, math.nan if errors is None else float(errors[0])


def adjust(family: Family, claims: list[Claim], p_values: Floats) -> Adjustment:
    if (graph := graph_of(family)) is not None:
        return multiple_tests.graph_test(p_values, graph, family.alpha)
    if family.procedure == "hochberg":
        return multiple_tests.hochberg(p_values, family.alpha)
    # Dunnett's claims share their analysis, target and measure, and so their counterparts.
    record = claims[0].record()
    weights = np.array([weights_of(record, claim.question.comparison) for claim in claims])
    covariance = weights @ record.covariance @ weights.T
    spread = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), np.inf))
    correlation = np.nan_to_num(covariance / np.outer(spread, spread))
    np.fill_diagonal(correlation, 1.0)
    df = np.array([record.contrast(row).df for row in weights])
    return multiple_tests.dunnett(
        p_values, correlation, df, family.alpha, step_down=family.step_down
    )
