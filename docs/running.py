"""Running a page's examples, so that the output which it shows is real.

Blocks marked `sh` and `python` are run. A comment on the line before a block changes that:

    <!-- file: NAME -->    The block is written to that file.
    <!-- slow -->          The tests pass over it, and over its output.
    <!-- output: 1 3:8 --> It is the last example's output: paragraph 1, and 8 lines of paragraph 3.
                           The last command's warnings are the last paragraph.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import sys
from pathlib import Path
from unittest import mock

from corrfit.cli import main
from corrfit.reporting.terminal import paragraph

EXAMPLES = Path(__file__).parent.parent / "examples"
INPUTS = (
    *("rig.xlsx", "passage.csv", "evaporator.toml"),
    *("boiling-log.csv", "second-log.csv", "boiling-rig.toml"),
)
BLOCK = re.compile(r"(?:<!-- (\w+):? ?(.*?) -->\n)?```(\w*)\n((?s:.*?))```")


def _command(line):
    """Run it, and return its warnings."""
    with contextlib.redirect_stderr(io.StringIO()) as messages:
        try:
            main(shlex.split(line, comments=True))
        except SystemExit as ended:
            if ended.code:
                raise RuntimeError(f"corrfit {line}\n{messages.getvalue()}") from None
    warnings = re.findall("^Warning .*", messages.getvalue(), re.MULTILINE)
    return "\n".join(map(paragraph, warnings))


def _excerpt(output, choice):
    paragraphs, shown = output.strip("\n").split("\n\n"), []
    most = {int(number): lines for number, _, lines in (c.partition(":") for c in choice.split())}
    for number, text in enumerate(paragraphs, start=1):
        if lines := most.get(number):
            shown.append("\n".join([*text.splitlines()[: int(lines)], "..."]))
        elif number in most or not most:
            shown.append(text)
        elif shown and not shown[-1].endswith("...") and number < max(most):
            shown.append("...")
    return "\n\n".join(shown) + "\n"


def with_outputs(text, folder, quick=False):
    """The page with its outputs renewed, from running its examples in `folder`."""
    namespace, output, ran = {"__name__": "__main__"}, None, []

    def renewed(block):
        nonlocal output
        mark, argument, language, body = block.groups()
        if mark == "file":
            Path(argument).write_text(body, encoding="utf-8")
        elif mark == "output" and output is not None:
            return block[0].removesuffix(f"{body}```") + _excerpt(output, argument) + "```"
        elif mark == "slow" and quick:
            output = None
        elif language in ("sh", "python"):
            warnings = ""
            with contextlib.redirect_stdout(io.StringIO()) as sink:
                if language == "python":
                    exec(body, namespace)
                    ran.append(body)
                for line in re.findall("^corrfit (.*)", body.replace("\\\n", ""), re.MULTILINE):
                    warnings = _command(line)
                    ran.append(line)
            output = f"{sink.getvalue().rstrip()}\n\n{warnings}"
        return block[0]

    for name in INPUTS:
        shutil.copy(EXAMPLES / name, folder)
    with (
        contextlib.chdir(folder),
        mock.patch.dict(os.environ, COLUMNS="100"),
        mock.patch.object(sys, "path", [str(folder), *sys.path]),
    ):
        page = BLOCK.sub(renewed, text)
    if not ran:
        raise RuntimeError("The page has no example that was run.")
    return page
