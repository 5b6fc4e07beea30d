"""Lets benchmarks use the tests' simulated labs and data readers, and prints their tables."""

import sys
import warnings
from collections.abc import Iterable
from pathlib import Path

import galvo

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
# Benchmarks try poor models and far targets on purpose.
warnings.simplefilter("ignore", galvo.GalvoWarning)


def table(title: str, headings: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    names = list(headings)
    print(f"\n{title}\n\n| {' | '.join(names)} |\n{'|---' * len(names)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def require_data() -> None:
    from published import ABSENT, FOLDER

    if not FOLDER.is_dir():
        print(f"Skipped: {ABSENT}.")
        sys.exit()
