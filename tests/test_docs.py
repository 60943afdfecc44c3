"""The manual's examples run, and its generated pages are current."""

import re
import runpy
from pathlib import Path

import pytest
from running import with_outputs

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_EXAMPLES = [page for page in PAGES if re.search("```(sh|python)", page.read_text("utf-8"))]


def shape(text):
    """Without its figures, whose last digits differ from machine to machine."""
    return re.sub(r"[\d.,+\-─\s]+", " ", text).split()


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path):
    text = page.read_text("utf-8")
    assert shape(with_outputs(text, tmp_path, quick=True)) == shape(text), "run `make docs`"


def test_a_page_whose_examples_are_all_passed_over_is_refused(tmp_path):
    page = "```sh\ncd examples\n```\n<!-- slow -->\n```sh\ncorrfit demo\n```\n"
    with pytest.raises(RuntimeError, match="no example"):
        with_outputs(page, tmp_path, quick=True)


def test_generated_pages_are_current():
    for name, page in runpy.run_path(str(ROOT / "docs" / "generate.py"))["PAGES"].items():
        assert (ROOT / "docs" / name).read_text("utf-8") == page(), "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", page.read_text("utf-8"))
    assert [name for name, _ in links if not (page.parent / name).exists()] == []
    for name, anchor in links:
        if anchor:
            headings = re.findall("^#+ (.*)", (page.parent / name).read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_warning_code_is_in_the_reference():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "corrfit").rglob("*.py"))
    codes, reference = (
        set(re.findall(r'Notice\(\s*"([\w-]+)"', source)),
        (ROOT / "docs" / "reference.md").read_text("utf-8"),
    )
    assert len(codes) > 10 and [code for code in codes if f"`{code}`" not in reference] == []
