"""The mixed model for repeated measures: y_i ~ N(X_i β, Σ_group(i)), observed at some visits."""

from trialgap.models.mmrm.inference import ContrastInference, conditional_residuals, infer_contrasts
from trialgap.models.mmrm.mmrm_data import MmrmData
from trialgap.models.mmrm.plain_fit import MmrmFit, fit_mmrm
from trialgap.models.mmrm.sandwich import sandwich_contrasts
from trialgap.models.mmrm.structures import STRUCTURES
from trialgap.models.mmrm.weighted_refits import MmrmReplicates, refit_mmrm

__all__ = [
    "STRUCTURES",
    "ContrastInference",
    "MmrmData",
    "MmrmFit",
    "MmrmReplicates",
    "conditional_residuals",
    "fit_mmrm",
    "infer_contrasts",
    "refit_mmrm",
    "sandwich_contrasts",
]
