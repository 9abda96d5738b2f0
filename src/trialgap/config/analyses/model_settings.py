"""The multivariate normal model that the MMRM and the imputation methods share."""

from typing import Annotated, Literal

from pydantic import Field

from trialgap.config.base import OneOrMore, Settings, Terms

Structure = Literal[
    "unstructured",
    "toeplitz",
    "toeplitz_heterogeneous",
    "ar1",
    "ar1_heterogeneous",
    "compound_symmetry",
    "compound_symmetry_heterogeneous",
    "antedependence_heterogeneous",
    "spatial_power",
]


class ModelSettings(Settings):
    covariance: Annotated[OneOrMore[Structure], Field(min_length=1)] = ["unstructured"]
    """The covariance structure, or several to try in order until one converges."""
    by_arm: Literal["none", "covariance", "all"] = "none"
    """What each arm has of its own: nothing, its covariance, or its mean model too."""
    reml: bool = True
    """Restricted maximum likelihood; `false` gives maximum likelihood."""
    terms: Terms | None = None
    """The mean model, in column names: `A:B` is an interaction, and `A*B` adds A and B to it.
    By default, arm × visit and each covariate × visit."""
