"""Every public function documents its arguments, in ht's order, and its example runs."""

import doctest
import inspect
import re

import pytest

import corrfit
from corrfit import Comparison, Fit, March, Screening, Stack, datasets, plots

ORDER = ["Parameters", "Returns", "Notes", "Examples", "References"]
FUNCTIONS = [
    *(getattr(corrfit, n) for n in corrfit.__all__ if inspect.isfunction(getattr(corrfit, n))),
    *(datasets.names, datasets.describe, datasets.load, plots.kinds, plots.save),
    *(Fit.predict, Fit.draws, Fit.march, Fit.rate, Fit.summary, Fit.to_dict, Fit.export),
    *(Fit.validate, Fit.plan, Fit.plot, Fit.report, Fit.save, Stack.summary, March.to_dict),
    *(Comparison.breakdown, Comparison.summary, Comparison.to_dict),
    *(Screening.summary, Screening.to_dict),
]


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__qualname__)
def test_a_docstring_is_complete_and_its_example_runs(function, tmp_path, monkeypatch):
    text = inspect.getdoc(function)
    headings = re.findall(r"^(\w+)\n-+$", text, re.MULTILINE)
    assert "Examples" in headings and headings == [h for h in ORDER if h in headings]
    entries = re.search(r"Parameters\n-+\n(.*?)\n\n", text, re.DOTALL)
    described = re.findall(r"^(\S[^:\n]*)", entries[1], re.MULTILINE) if entries else []
    assert set(re.findall(r"\w+", " ".join(described))) == (
        set(inspect.signature(function).parameters) - {"self"}
    )
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {"corrfit": corrfit}, "", None, 0)
    assert not doctest.DocTestRunner().run(example).failed
