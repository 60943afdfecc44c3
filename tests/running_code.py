"""Calling an exported file's entries, each language through its own compiler or interpreter."""

import os
import re
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

ENDINGS = {"python": "py", "c": "c", "fortran": "f90", "matlab": "m", "modelica": "mo"}
TOOLS = {"c": "gcc", "fortran": "gfortran", "matlab": "octave", "modelica": "omc"}


def needs(tool):
    is_required = tool in os.environ.get("CORRFIT_REQUIRE", "").split()
    return pytest.mark.skipif(not (shutil.which(tool) or is_required), reason=f"no {tool}")


LANGUAGES = ["python", *(pytest.param(to, marks=needs(tool)) for to, tool in TOOLS.items())]


def _run(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def _listed(arguments, text, number=repr):
    return [text(own) if isinstance(own, str) else number(float(own)) for own in arguments]


def _python(folder, calls):
    module = runpy.run_path(str(folder / "fitted.py"))
    return np.hstack([module[entry](*arguments) for entry, arguments in calls])


def _c(folder, calls):
    lines = ['#include <stdio.h>\n#include "fitted.c"\nint main(void) { double e[2] = {0, 0};']
    for entry, arguments in calls:
        given = _listed(arguments, lambda t: '"' + "".join(f"\\{b:03o}" for b in t.encode()) + '"')
        if "band" in entry:
            lines.append(f'fitted_{entry}({",".join(given)}, e); printf("%g %g ", e[0], e[1]);')
        else:
            lines.append(f'printf("%.9g ", (double)fitted_{entry}({",".join(given)}));')
    (folder / "main.c").write_text("\n".join([*lines, "return e[0] * 0 > 1; }"]))
    _run(folder, "gcc", "-std=c99", "-pedantic-errors", "main.c", "-lm")
    return _run(folder, "./a.out").split()


def _fortran(folder, calls):
    lines = ["use fitted", "double precision a, b"]
    for entry, arguments in calls:
        given = _listed(
            arguments,
            lambda text: "//".join(f"char({b})" for b in text.encode()),
            lambda value: f"{value:.17e}".replace("e", "d"),
        )
        called = f"{entry}({','.join(given)}"
        if "band" in entry:
            lines += [f"call {called}, a, b)", "print *, a, b"]
        else:
            is_test = "predict" not in entry
            lines.append(f"print *, merge(1, 0, {called}))" if is_test else f"print *, {called})")
    (folder / "main.f90").write_text("\n".join([*lines, "end"]))
    _run(folder, "gfortran", "-std=f2008", "-fcheck=bounds", "-c", "fitted.f90")
    _run(folder, "gfortran", "-ffree-line-length-none", "main.f90", "fitted.o")
    return _run(folder, "./a.out").split()


def _matlab(folder, calls):
    lines = []
    for entry, arguments in calls:
        given = [f"'{entry}'", *_listed(arguments, lambda text: f"char({list(text.encode())})")]
        results = "a, b" if "band" in entry else "a"
        lines.append(f"[{results}] = fitted({', '.join(given)}); fprintf('%.9g ', {results});")
    (folder / "main.m").write_text("\n".join(lines))
    return _run(folder, "octave", "--no-gui", "--quiet", "--norc", "main.m").split()


def _modelica(folder, calls):
    lines, count = [], 0
    for entry, arguments in calls:
        # With constant arguments, omc would compile a program for each call.
        given = _listed(
            arguments,
            lambda text: '"' + re.sub(r'(["\\])', r"\\\1", text) + '"',
            lambda value: f"one * ({value!r})",
        )
        called = f"fitted.{entry}({', '.join(given)})"
        if "band" in entry:
            lines.append(f"(a, b) := {called}; y[{count + 1}] := a; y[{count + 2}] := b;")
        else:
            value = called if "predict" in entry else f"if {called} then 1 else 0"
            lines.append(f"y[{count + 1}] := {value};")
        count += 1 + ("band" in entry)
    head = f"function run input Real one; output Real y[{count}]; protected Real a, b; algorithm"
    (folder / "run.mo").write_text("\n".join([head, *lines, "end run;"]))
    script = 'loadFile("fitted.mo"); loadFile("run.mo"); run(1.0); getErrorString();'
    (folder / "main.mos").write_text(script)
    # conda-forge's omc looks for the compiler that built it, and not for its own libraries.
    libraries = Path(shutil.which("omc")).resolve().parents[1] / "lib"
    settings = [r"MAKEFLAGS=CC=gcc LINK=gcc\ -shared", f"LIBRARY_PATH={libraries}"]
    printed = _run(folder, "env", *settings, "omc", "-d=noevalfunc,gen", "main.mos")
    assert (found := re.search(r"^\{(.*)\}$", printed, re.MULTILINE)), printed
    return found[1].split(",")


def results(source, to, folder, calls):
    """All the numbers that `calls`, each an entry's name and its arguments, give in turn."""
    source.export(to, folder / f"fitted.{ENDINGS[to]}")
    return np.array(globals()[f"_{to}"](folder, calls), float)
