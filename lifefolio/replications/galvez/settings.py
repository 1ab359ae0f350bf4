"""How much work the replication does, and the experiments that the paper runs."""

from dataclasses import dataclass

RANKS = {"low income": 0.1, "middle income": 0.5, "high income": 0.9}
SHOCKS = {"bad": 0.1, "good": 0.9}
YOUNG, OLD = 35, 51
"""The ages at which households are ranked. The shock comes one wave later."""
LAST_AGE = 60
PERCENTILES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


@dataclass(frozen=True)
class Settings:
    """The paper has 500 and 200 iterations of 200 sweeps, and 250,000 paths."""

    households: int = 1_000  # of a simulated survey
    earnings_iterations: int = 200
    rule_iterations: int = 60
    tobit_iterations: int = 160  # its chains settle more slowly
    sweeps: int = 50
    paths: int = 24_000
    seed: int = 1
