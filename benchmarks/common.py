"""What the benchmarks share."""

import argparse
from pathlib import Path

import pandas as pd

COHORTS = ("schizophrenia", "arithmetic_rest", "alcoholism")


def make_parser(description: str | None) -> argparse.ArgumentParser:
    """Start a benchmark's command line."""
    parser = argparse.ArgumentParser(description=description)
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    parser.add_argument("--data", type=Path, default=default, help="the folder of real cohorts")
    return parser


def show(title: str, table: pd.DataFrame | pd.Series, digits: int = 3) -> None:
    """Print a table of results."""
    print(f"\n{title}\n{table.round(digits).to_string()}", flush=True)
