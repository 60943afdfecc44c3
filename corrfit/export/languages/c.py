"""One C99 file. Its functions' names start with the file's."""

import ast
import re
from typing import ClassVar

from sympy.printing.c import C99CodePrinter

from corrfit.export.languages.language import Language, Verbatim, indented
from corrfit.export.program.statements import Function

_TAKEN = """pow fabs fmin fmax strcmp memcpy qsort least total quantile times by_size linux unix
    ends pair main bool true false asm typeof math_errhandling class new delete this template"""
_HELPERS = {
    "least": """\
static double least(const double *v, int n) {
    double found = v[0];
    for (int i = 1; i < n; i++) found = fmin(found, v[i]);
    return found;
}
""",
    "total": """\
static double total(const double *v, int n) {
    double found = 0.0;
    for (int i = 0; i < n; i++) found += v[i];
    return found;
}
""",
    "times": """\
static double times(const double *v, const double *column, int rows, int columns) {
    double found = 0.0;
    for (int i = 0; i < rows; i++) found += v[i] * column[i * columns];
    return found;
}
""",
    "quantile": """\
static int by_size(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

// It sorts v.
static double quantile(double *v, int n, double share) {
    double place = fmin(fmax(share * n - 0.5, 0.0), n - 1.000001);
    int k = (int)place;
    qsort(v, n, sizeof(double), by_size);
    return v[k] + (place - k) * (v[k + 1] - v[k]);
}
""",
}


class _Printer(Verbatim, C99CodePrinter):
    pass


class C(Language):
    printer, comment, helpers = _Printer(), "//", _HELPERS
    reserved: ClassVar = {*C99CodePrinter.reserved_words, *_TAKEN.split()}
    templates: ClassVar = {
        "abs": "fabs({})",
        "min": "fmin({}, {})",
        "max": "fmax({}, {})",
        "where": "({} ? {} : {})",
        "same": "(strcmp({}, {}) == 0)",
        "row": "{}[(int){} * {columns} + i]",
        "at": "{}[(int){}]",
        "times": "times({}, {} + i, {rows}, {columns})",
        "least": "least({}, {size})",
        "total": "total({}, {size})",
        "quantile": "quantile({}, {size}, {})",
    }

    def spelt(self, name: str) -> str:
        """The headers' macros are in capitals."""
        found = super().spelt(name)
        return found + "_" * bool(re.fullmatch(r"[A-Z][A-Z\d_]{2,}l?", found))

    def title(self, function: Function) -> str:
        return f"{self.stem}_{function.name}"

    def text(self, value: str) -> str:
        codes = value.encode()
        plain = (chr(c) if 31 < c < 127 and c not in b'"\\?' else f"\\{c:03o}" for c in codes)
        return f'"{"".join(plain)}"'

    def loop(self, index: str, count: int) -> list[str]:
        return [f"for (int {index} = 0; {index} < {count}; {index}++) {{", "}"]

    def _returned(self, values: list[str]) -> list[str]:
        if len(values) == 1:
            return [f"return {values[0]}{' > 0.0' * self.function.is_test};"]
        return [*(f"ends[{k}] = {value};" for k, value in enumerate(values)), "return;"]

    def requirement(self, test: str, message: str) -> list[str]:
        failure = self._returned(["NAN"] * len(self.function.results))
        return [
            f"if (!{test}) {{",
            *indented([*self.commented([" ".join(message.split())]), *failure]),
            "}",
        ]

    def call(self, targets: list[str], function: Function, arguments: list[ast.expr]) -> str:
        called = f"{self.title(function)}({', '.join([*map(self.code, arguments), 'pair'])});"
        taken = (f"{name} = pair[{k}];" for k, name in enumerate(targets))
        return f"{{ double pair[2]; {called} {' '.join(taken)} }}"

    def signature(self, function: Function) -> str:
        kinds = [
            f"{'const char *' if n in self.program.labels else 'double '}{self.name(n)}"
            for n in function.arguments
        ]
        has_two = len(function.results) > 1
        kind = "void" if has_two else "int" if function.is_test else "double"
        listed = ", ".join(kinds + ["double ends[2]"] * has_two) or "void"
        return f"{'static ' * (not function.about)}{kind} {self.title(function)}({listed})"

    def definition(self, function: Function, body: list[str]) -> list[str]:
        own = (self.name(n) + f"[{size}]" * bool(size) for n, size in self.sizes.items())
        last = [
            line
            for line in self._returned([*map(self.name, function.results)])
            if line != "return;"
        ]
        return [
            f"{self.signature(function)} {{",
            *indented([f"double {', '.join(own)};", *body, *last]),
            "}",
        ]

    def source(self) -> str:
        functions = self.definitions()
        tables = self.tables("static const double {name}[{size}] = {{", "}};\n")
        note = "A label that was not fitted, or a point with no solution, gives NAN. Link with -lm."
        headers = [f"#include <{name}.h>" for name in ("math", "stdlib", "string")]
        head = [*self.commented([*self.about(), note]), "", *headers, ""]
        return "\n".join([*head, *tables, *self.used_helpers(), *functions])
