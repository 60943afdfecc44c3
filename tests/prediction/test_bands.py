"""Summarising draws block by block."""

import weakref

import numpy as np

from corrfit.prediction.bands import summarise
from corrfit.prediction.draws import Draws


def test_blocks_keep_their_order_and_give_numpys_quantiles():
    curve = np.arange(60.0)[:, None] + np.random.default_rng(0).normal(size=(60, 500))
    new = 3 * curve - 2 * curve.mean(axis=1, keepdims=True)
    parts = zip(np.split(curve, [40, 41, 55]), np.split(new, [40, 41, 55]), strict=True)
    found = summarise((Draws(c, n, c, n) for c, n in parts), 0.9)
    expected = [
        *np.quantile(curve, [0.5, 0.05, 0.95], axis=1, method="hazen"),
        *np.quantile(new, [0.05, 0.95], axis=1, method="hazen"),
    ]
    columns = ["median", "curve_lower", "curve_upper", "lower", "upper"]
    np.testing.assert_allclose(found[columns].to_numpy().T, expected)


def test_blocks_that_come_faster_than_they_are_sorted_do_not_pile_up():
    values, made, held = np.random.default_rng(0).normal(size=(200, 1000)), [], []

    def blocks():
        for _ in range(20):
            held.append(sum(block() is not None for block in made))
            draws = Draws(values, values, values, values)
            made.append(weakref.ref(draws))
            yield draws

    assert len(summarise(blocks(), 0.9)) == 20 * 200
    assert max(held) <= 2
