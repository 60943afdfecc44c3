"""The synthetic table follows the paper's test matrix, equation and scatter."""

import numpy as np
import pytest

import corrfit
from corrfit.datasets import chiyoda


def test_it_is_the_same_every_time_and_marked():
    assert chiyoda.table().equals(chiyoda.table())
    assert set(chiyoda.table().status) == {"synthetic"}


def test_it_covers_the_test_matrix():
    table = chiyoda.table()
    assert len(table.groupby(["gap", "G", "q", "P"])) == table.run.nunique() == 3 * 2 * 4 * 2
    assert table.z.nunique() == 5


def test_the_published_curve_misses_it_by_the_stated_16_percent():
    predicted = corrfit.load("lockhart-martinelli-plateau@chiyoda").predict("chiyoda-synthetic")
    assert np.mean(abs(predicted["median"] / predicted.h - 1)) == pytest.approx(0.16, abs=0.02)
