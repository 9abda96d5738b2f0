"""The plain fit, in which every subject counts once."""

from dataclasses import dataclass, field, replace

import numpy as np

from trialgap.core.arrays import Bools, Floats
from trialgap.core.errors import FitError
from trialgap.models.mmrm.likelihood import Model, Point, evaluate
from trialgap.models.mmrm.linalg import diagonal
from trialgap.models.mmrm.mmrm_data import MmrmData
from trialgap.models.mmrm.newton import Optimum, minimise
from trialgap.models.mmrm.patterns import LEAST_VARIANCE
from trialgap.models.mmrm.reduction import Moments, Reduced, reduce_data
from trialgap.models.mmrm.sequential import sequential_regressions
from trialgap.models.mmrm.structures import STRUCTURES, Unstructured

MOST_EM_STEPS = 12
# Once a step of EM lowers the deviance by less than this, Newton's method is the quicker.
SLOW_EM = 5.0


@dataclass(frozen=True, eq=False)
class MmrmFit:
    """A converged fit."""

    structure: str
    reml: bool
    coefficients: Floats
    """(p,)."""
    coefficient_covariance: Floats
    """(p, p): (X'Σ⁻¹X)⁻¹ at the fitted Σ."""
    covariance: Floats
    """(G, T, T). A visit with no data has a placeholder: mean variance, no correlation."""
    visit_has_data: Bools
    """(T,). Nothing may be reported for a visit without."""
    minus_2_loglik: float
    """With all constants, as SAS and R's mmrm report it."""
    covariance_parameters: int
    data: MmrmData = field(repr=False)
    model: Model = field(repr=False)
    moments: Moments = field(repr=False)
    optimum: Optimum = field(repr=False)

    def whitened(self, columns: Floats) -> Floats:
        """L⁻¹ times each subject's rows of (n, T, k), in the reduced data's order and units.

        LL' is the covariance of the subject's observed visits. The other rows become zero.
        """
        cells = self.model.reduced.cells
        covariance = self.model.structure.matrix(self.optimum.point.parameters[0])
        whitened = np.empty_like(columns)
        for run, whiten in zip(cells.runs, cells.whiteners(covariance), strict=True):
            whitened[run] = whiten @ columns[run]
        return whitened

    def whitened_residuals(self) -> Floats:
        reduced, coefficients = self.model.reduced, self.optimum.point.coefficients[0]
        raw = reduced.outcome - reduced.basis @ (reduced.loadings @ coefficients).T
        return self.whitened(raw[..., None])[..., 0]

    def restarted(self, start: Floats) -> "MmrmFit":
        """Exactly what `fit_mmrm` gives from this `start`, without reducing the data again."""
        return _maximise(self.data, self.structure, self.model, self.moments, start)


def fit_mmrm(
    data: MmrmData,
    *,
    structure: str = "unstructured",
    reml: bool = True,
    start: Floats | None = None,
) -> MmrmFit:
    """Maximise the likelihood, or the restricted likelihood, of y_i ~ N(X_i β, Σ_group(i)).

    `start` is a (G, T, T) covariance to begin from. Given an earlier fit's `covariance`, that fit
    is restored without a step. Raises FitError if the model is not identified or fails to converge.
    """
    if structure not in STRUCTURES:
        raise ValueError(f"structure must be one of {list(STRUCTURES)}, got {structure!r}")
    reduced = reduce_data(data)
    timed = structure == "spatial_power" and data.times is not None
    places = np.asarray(data.times)[reduced.visits] if timed else reduced.visits
    model = Model(reduced, STRUCTURES[structure](places), reml)
    moments = reduced.moments(np.ones((1, len(reduced.subjects))))
    _check_variation(data, reduced, moments)
    _check_coverage(data, model, moments)
    return _maximise(data, structure, model, moments, start)


def _maximise(
    data: MmrmData, structure: str, model: Model, moments: Moments, start: Floats | None
) -> MmrmFit:
    reduced, reml = model.reduced, model.reml
    if start is None:
        point = _starting_point(model, moments)
    else:
        with_data = start[None, :, reduced.visits[:, None], reduced.visits]
        point = evaluate(model, moments, model.structure.parameters(with_data / reduced.scale**2))
    optimum = minimise(model, moments, point)

    point = optimum.point
    if structure == "spatial_power" and (point.parameters[..., 1:] < 0).any():
        raise FitError(
            "The visits are negatively correlated, which a power of time cannot describe. "
            "Use another covariance structure, such as ar1."
        )
    root = reduced.to_original @ np.linalg.inv(np.linalg.cholesky(point.information[0])).T
    freedom = np.sum(~np.isnan(data.outcome)) - reml * len(root)
    constant = freedom * np.log(2 * np.pi * reduced.scale**2)
    constant -= 2 * reml * np.log(np.abs(np.diag(reduced.to_original))).sum()
    return MmrmFit(
        structure=structure,
        reml=reml,
        coefficients=reduced.original_coefficients(point.coefficients[0]),
        coefficient_covariance=reduced.scale**2 * root @ root.T,
        covariance=reduced.original_covariance(model.structure.matrix(point.parameters[0])),
        visit_has_data=np.asarray(~np.isnan(data.outcome).all(axis=0)),
        minus_2_loglik=float(point.deviance[0] + constant),
        covariance_parameters=point.parameters.size,
        data=data,
        model=model,
        moments=moments,
        optimum=optimum,
    )


def _check_coverage(data: MmrmData, model: Model, moments: Moments) -> None:
    """Refuse a structure with a parameter that no observed pair of visits bears on."""
    visits, structure = model.reduced.visits, model.structure
    together = model.reduced.cells.pair_counts(moments.count)[0] > 0
    generic = structure.parameters(0.7 ** np.abs(visits[:, None] - visits))
    for group, seen in enumerate(together):
        if seen.all() or (
            seen.any()
            and np.linalg.matrix_rank(structure.tangents(generic)[:, seen]) == structure.size
        ):
            continue
        who = "no subject" if len(together) == 1 else f"no subject in {data.name_group(group)}"
        if np.diag(seen).all():
            where = "both " + " and ".join(map(data.name_visit, visits[np.argwhere(~seen)[0]]))
        else:
            where = data.name_visit(visits[np.argmin(np.diag(seen))])
        raise FitError(
            f"The covariance is not identified: {who} has an outcome at {where}. "
            "Leave out a visit, or use a structure with fewer parameters, such as ar1."
        )


def _check_variation(data: MmrmData, reduced: Reduced, moments: Moments) -> None:
    """Refuse a visit without noise, which a pooled variance would otherwise absorb unnoticed."""
    counts = moments.count[0] @ reduced.cells.observed
    variances = diagonal(moments.yy[0]).sum(axis=0) / counts
    exact = (variances < LEAST_VARIANCE) & (counts > reduced.basis.shape[1])
    if exact.any():
        raise FitError(
            f"The covariance is singular: at {data.name_visit(reduced.visits[np.argmax(exact)])} "
            "the outcome is constant or repeats a covariate. If that is the baseline, leave it "
            "out of the visits."
        )


def _starting_point(model: Model, moments: Moments) -> Point:
    """The closed form if there is one, or else the structure nearest to a few EM steps."""
    if closed_form := sequential_regressions(model):
        solutions = closed_form.solve(moments)
        # Where it fails the likelihood has no maximum; a zero matrix makes `minimise` say so.
        return evaluate(model, moments, np.where(solutions.converged[0], solutions.parameters, 0.0))

    cells = model.reduced.cells
    is_free = isinstance(model.structure, Unstructured)
    free = model if is_free else replace(model, structure=Unstructured(model.reduced.visits))
    sizes = cells.sum_by_group(moments.count)[..., None, None]
    # One pseudo-observation of the pooled variance keeps thin visits away from zero.
    squares = diagonal(cells.sum_by_group(moments.yy)) + 1
    variance = squares / (diagonal(cells.pair_counts(moments.count)) + 1)
    covariance = accepted = variance[..., None] * np.eye(variance.shape[-1])
    deviance = np.inf
    for _ in range(MOST_EM_STEPS):
        point = evaluate(free, moments, free.structure.parameters(covariance))
        if np.isinf(point.deviance[0]):
            break
        accepted = covariance
        if point.deviance[0] > deviance - SLOW_EM:
            if is_free:
                return point
            break
        deviance = point.deviance[0]
        covariance = covariance - covariance @ point.gradient @ covariance / sizes

    # Averaging over lags can leave the positive definite matrices, so shrink until it does not.
    for shrinkage in (0, 0.01, 0.1, 0.5, 1):
        shrunk = accepted * (1 - shrinkage * (1 - np.eye(variance.shape[-1])))
        parameters = model.structure.parameters(shrunk)
        if cells.precisions(model.structure.matrix(parameters))[2][0]:
            break
    return evaluate(model, moments, parameters)
