"""Power and sample size for a one-sided test of a difference between two proportions."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from trialgap.core.arrays import Floats
from trialgap.core.errors import ConfigError
from trialgap.core.limits import MAX_SUBJECTS
from trialgap.hypotheses.proportions import distance_to_lower, restricted_variances

Test = Literal["wald", "farrington_manning", "miettinen_nurminen", "newcombe"]

_SMALLEST_ARM = 2
_TAIL_SDS = 7.0
_BLOCK_ROWS = 256


@dataclass(frozen=True)
class BinaryDesign:
    """The test shows that treatment − control exceeds −margin; a margin of 0 is superiority."""

    treatment: float
    control: float
    margin: float
    alpha: float = 0.025
    ratio: float = 1.0
    """Subjects on treatment per subject on control."""

    def sizes(self, control: int) -> tuple[int, int]:
        """Subjects on treatment and on control."""
        return max(_round_up(self.ratio * control), _SMALLEST_ARM), control


def formula_power(design: BinaryDesign, test: Test, sizes: tuple[int, int]) -> float:
    """The normal approximation Φ((p_T − p_C + Δ − z·σ₀) / σ₁) of Farrington and Manning (1990)."""
    null_sd = math.sqrt(_variance(design.treatment, design.control, design.margin, test, sizes))
    true_sd = math.sqrt(_variance(design.treatment, design.control, design.margin, "wald", sizes))
    excess = design.treatment - design.control + design.margin
    return float(special.ndtr((excess + special.ndtri(design.alpha) * null_sd) / true_sd))


def exact_power(design: BinaryDesign, test: Test, sizes: tuple[int, int]) -> float:
    """The probability of rejection, summed over all pairs of counts that are not negligible."""
    treated, treated_mass = _binomial_rates(sizes[0], design.treatment)
    control, control_mass = _binomial_rates(sizes[1], design.control)
    blocks = [slice(start, start + _BLOCK_ROWS) for start in range(0, len(treated), _BLOCK_ROWS)]
    return math.fsum(
        treated_mass[rows]
        @ _rejects(design, test, sizes, treated[rows, None], control)
        @ control_mass
        for rows in blocks
    )


def sample_size(design: BinaryDesign, test: Test, power: float) -> tuple[int, int]:
    """Evaluable subjects on treatment and on control: by formula, or Newcombe's by enumeration.

    Exact power is not monotone in the size. The answer is the smallest size from which it stays
    at or above `power` for the next few sizes, so that one subject more does not lose it.
    """
    approximate: Test = "farrington_manning" if test == "newcombe" else test
    control = _smallest(lambda n: formula_power(design, approximate, design.sizes(n)) >= power)
    if test == "newcombe":
        control = _smallest(
            lambda n: all(
                exact_power(design, test, design.sizes(n + more)) >= power for more in range(5)
            ),
            guess=control,
        )
    return design.sizes(control)


def enrolled(evaluable: int, dropout: float) -> int:
    """How many to randomise so that `evaluable` are expected to have an outcome."""
    return _round_up(evaluable / (1 - dropout))


def _round_up(value: float) -> int:
    return math.ceil(value - 1e-9)


def _smallest(is_enough: Callable[[int], bool], guess: int = _SMALLEST_ARM) -> int:
    """A size that is enough where one fewer is not, by steps that double and then by halving."""
    low, high, step = guess - 1, guess, 1
    while not is_enough(high):
        if high >= MAX_SUBJECTS:
            raise ConfigError(
                f"this design needs over {MAX_SUBJECTS:,} subjects on control. Check the rates "
                "and the margin."
            )
        low, high, step = high, min(high + step, MAX_SUBJECTS), 2 * step
    while low >= _SMALLEST_ARM and is_enough(low):
        low, high, step = max(low - step, _SMALLEST_ARM - 1), low, 2 * step
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


def _binomial_rates(size: int, chance: float) -> tuple[Floats, Floats]:
    """The observed rates that can plausibly occur, and their probabilities."""
    reach = _TAIL_SDS * (math.sqrt(size * chance * (1 - chance)) + 2)
    first, last = max(int(size * chance - reach), 0), min(int(size * chance + reach), size)
    counts = np.arange(first, last + 1.0)
    ways = -special.betaln(counts + 1, size - counts + 1) - math.log(size + 1)
    mass = np.exp(ways + counts * math.log(chance) + (size - counts) * math.log1p(-chance))
    return counts / size, mass


def _rejects(
    design: BinaryDesign, test: Test, sizes: tuple[int, int], treated: Floats, control: Floats
) -> Floats:
    critical = -float(special.ndtri(design.alpha))
    falls = distance_to_lower(treated, sizes[0], critical)
    rises = distance_to_lower(1 - control, sizes[1], critical)
    reach = np.hypot(falls, rises)
    if test != "newcombe":
        variance = _variance(treated, control, design.margin, test, sizes)
        reach = np.where(variance > 0, critical * np.sqrt(variance), reach)
    rejected: Floats = (treated - control + design.margin > reach).astype(float)
    return rejected


def _variance(
    treated: Floats | float,
    control: Floats | float,
    margin: float,
    test: Test,
    sizes: tuple[int, int],
) -> Floats:
    if test == "wald":
        return np.asarray(treated * (1 - treated) / sizes[0] + control * (1 - control) / sizes[1])
    first, second = restricted_variances(treated, control, sizes, -margin)
    return (first + second) * (sum(sizes) / (sum(sizes) - 1) if test == "miettinen_nurminen" else 1)
