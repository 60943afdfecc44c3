"""The manual's examples run, and its generated pages are current."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n)?```(\w*)\n(.*?)```", re.DOTALL)
WITH_EXAMPLES = [page for page in PAGES if re.search("```(sh|python)", page.read_text("utf-8"))]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ran, namespace = 0, {"__name__": "__main__"}
    for file_name, language, body in BLOCK.findall(page.read_text("utf-8")):
        if file_name:
            Path(file_name).write_text(body, encoding="utf-8")
        elif language == "python":
            exec(body, namespace)
            ran += 1
        elif language == "sh":
            for line in re.findall("^corrfit (.*)", body, re.MULTILINE):
                # The number of folds changes the figures, which other tests check, and the time.
                few_folds = ["--folds", 2] if line.startswith("compare") else []
                result = command(*shlex.split(line, comments=True), *few_folds)
                assert result.code == 0, f"{line}\n{result.err}"
                ran += 1
    assert ran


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
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_warning_code_is_in_the_reference():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "corrfit").rglob("*.py"))
    codes, reference = (
        set(re.findall(r'Notice\(\s*"([\w-]+)"', source)),
        (ROOT / "docs" / "reference.md").read_text("utf-8"),
    )
    assert len(codes) > 10 and [code for code in codes if f"`{code}`" not in reference] == []
