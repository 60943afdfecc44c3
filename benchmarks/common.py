"""What the benchmarks share."""

import gc
import multiprocessing
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import corrfit

ROOT = Path(__file__).parent.parent
MEASUREMENTS = ROOT.parent / "shared" / "measurements"
sys.path.insert(0, str(ROOT / "tests"))
warnings.simplefilter("ignore", corrfit.CorrfitWarning)
# As the command does: sweeping PyMC's million objects again and again is slow.
gc.set_threshold(200_000, 50, 100)


def measured(name):
    """The path of someone else's table. Without it the benchmark ends, and says why."""
    if not (MEASUREMENTS / name).is_file():
        sys.exit(
            f"This benchmark needs ../shared/measurements/{name}. That table may not be shipped; "
            "docs/validation.md says whose it is."
        )
    return MEASUREMENTS / name


def pool():
    """A process a core, each with one thread for linear algebra."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))


def print_row(cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_table(header, rows):
    for row in [header, ["---"] * len(header), *rows]:
        print_row(row)
    print(flush=True)


def verdict(met):
    """Print and exit with whether every target was met."""
    print("All targets met." if met else "A target was MISSED.")
    sys.exit(not met)
