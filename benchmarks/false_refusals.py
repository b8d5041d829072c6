"""How often a simulated column is refused: one of genuine values, and one with a planted code.

Run with ``python -m benchmarks.false_refusals``.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ressm_pipelines.study.plausibility import refuse_implausible_values

SIZES, N_COLUMNS = (30, 100, 300), 500
COLUMNS: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "age": lambda rng, n: rng.normal(55, 14, n).clip(18).round(),
    "rating scale": lambda rng, n: rng.normal(14, 7, n).clip(0).round(),
    "five points": lambda rng, n: 1.0 * rng.integers(1, 6, n),
    "change score": lambda rng, n: rng.normal(8, 6, n).round(),
    "log-normal": lambda rng, n: rng.lognormal(1, 1.5, n).round(1),
    "whole log-normal": lambda rng, n: rng.lognormal(rng.uniform(1, 6), 1, n).round(),
    "count": lambda rng, n: 1.0 * rng.poisson(rng.lognormal(0, 0.8, n)),
    "days": lambda rng, n: np.ceil(rng.exponential(300, n)),
    "heavy tails": lambda rng, n: (100 + 5 * rng.standard_t(3, n)).round(),
    "outlier of 30 SD": lambda rng, n: np.r_[30, rng.normal(size=n - 1)],
}


def is_refused(values: np.ndarray) -> bool:
    """Say whether a column of these values is refused."""
    try:
        refuse_implausible_values(pd.DataFrame({"x": values}))
    except ValueError:
        return True
    return False


def main() -> None:
    """Print the percentage refused, as drawn and with two values replaced by each code."""
    rng, rates = np.random.default_rng(0), {}
    for name, draw in COLUMNS.items():
        columns = [draw(rng, n) for n in SIZES for _ in range(N_COLUMNS)]
        rates[name] = {"genuine": np.mean([is_refused(values) for values in columns])}
        for code in (-99, -9, 9, 99, 888, 999):
            planted = [np.r_[values[2:], code, code] for values in columns[::10]]
            rates[name][str(code)] = np.mean([is_refused(values) for values in planted])
    table = 100 * pd.DataFrame(rates).T
    print(table.round(1), f"All genuine columns: {table['genuine'].mean():.2f}%", sep="\n")


if __name__ == "__main__":
    main()
