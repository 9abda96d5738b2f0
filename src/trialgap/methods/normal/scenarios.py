"""The names that `imputation_models` takes from `methods.scenarios`."""

from trialgap.methods.scenarios import Scenario, scenarios

__all__ = ["Scenario", "scenarios"]
