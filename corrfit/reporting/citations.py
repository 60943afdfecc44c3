"""A published correlation by its authors and year, with an entry for BibTeX."""

import re
import tomllib
import unicodedata
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from corrfit.errors import InputError
from corrfit.models.lookup import load_form
from corrfit.physics.library import LIBRARY
from corrfit.physics.rules.corrections import as_installed
from corrfit.reporting import latex

_AUTHORS = r"[A-Z][\w-]+(?:(?:, | and )[A-Z][\w-]+)*(?: et al\.)?"
_YEAR = r" \(\d{4}\)"


@dataclass(frozen=True)
class Citation:
    label: str
    # Where it is found, which may be a work that only quotes it. A saved fit has none.
    work: str = ""

    @property
    def key(self) -> str:
        plain = unicodedata.normalize("NFKD", re.sub(" and | et al", "", self.label))
        return re.sub(r"[^A-Za-z\d]", "", plain)

    @property
    def entry(self) -> str:
        authors, _, year = self.label.partition(" (")
        authors = authors.replace(", ", " and ").replace(" et al.", " and others")
        fields = {"author": authors, "year": year[:4], "note": self.work}.items()
        lines = "".join(f"  {key} = {{{latex.escape(text)}}},\n" for key, text in fields if text)
        return f"@misc{{{self.key},\n{lines}}}\n"


@cache
def _labels() -> dict[str, str]:
    return tomllib.loads(Path(__file__).with_name("citations.toml").read_text("utf-8"))


def _of_library(name: str) -> Citation:
    """A function's first reference is often a handbook, so its own author's is looked for."""
    label, listed = _labels()[name], (as_installed(name).__doc__ or "").partition("References")[2]
    works = [" ".join(own.split()) for own in re.split(r"\.\. \[\d+\]", listed)[1:]]
    author, year = re.split("[ ,]", label)[0], label.partition("(")[2][:4]
    own = next((w for w in works if w.startswith(author) and year in w), None)
    return Citation(label, own or f"As {name} has it" + "".join(f", from {w}" for w in works[:1]))


def of(name: str) -> Citation:
    """`name` is as `screen` lists it."""
    if (function := name.partition("@")[0]) in LIBRARY:
        return _of_library(function)
    try:
        form = load_form(name)
    except InputError:
        return Citation(name)
    whole, own = form.record.get("source", ""), form.sets[form.chosen].source if form.chosen else ""
    dated = re.match(_AUTHORS + _YEAR, own)
    if label := _labels().get(re.sub(":[^@]*", "", name)) or (dated and dated[0]):
        return Citation(label, f"As given in {whole}")
    found = re.match(f"{_AUTHORS}({_YEAR})?", whole)
    return Citation(found[0], whole) if found else Citation(name)
