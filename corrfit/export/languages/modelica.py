"""One Modelica package, with the file's name."""

import ast
from typing import Any, ClassVar

from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from corrfit.export.languages.language import Language, Verbatim, indented
from corrfit.export.program.statements import Function

_TAKEN = """algorithm and annotation block break class connect connector constant constrainedby der
    discrete each else elseif elsewhen encapsulated end enumeration equation expandable extends
    external false final flow for function if import impure in initial inner input loop model not
    operator or outer output package parameter partial protected public pure record redeclare
    replaceable return stream then true type when while within time Real Integer Boolean String
    integer sum assert quantile j holds"""
_QUANTILE = """\
function quantile
    input Real values[:];
    input Real share;
    output Real found;
protected
    Real v[size(values, 1)] = values;
    Real place, held;
    Integer stride = size(values, 1), k;
algorithm
    while stride > 1 loop // Shell's sort
        stride := max(div(stride, 3), 1);
        for i in stride + 1:size(v, 1) loop
            held := v[i];
            k := i;
            while k > stride loop
                if v[k - stride] <= held then
                    break;
                end if;
                v[k] := v[k - stride];
                k := k - stride;
            end while;
            v[k] := held;
        end for;
    end while;
    place := min(max(share * size(v, 1) + 0.5, 1.0), size(v, 1) - 1e-6);
    k := integer(place);
    found := v[k] + (place - k) * (v[k + 1] - v[k]);
end quantile;
"""


class _Printer(Verbatim, StrPrinter):
    def _print_Pow(self, power: Any, rational: bool = False) -> str:
        return "^".join(self.parenthesize(part, PRECEDENCE["Pow"]) for part in power.args)


class Modelica(Language):
    printer, comment = _Printer(), "//"
    reserved: ClassVar = {*_TAKEN.split()}
    helpers: ClassVar = {"quantile": _QUANTILE}
    templates: ClassVar = {
        "where": "(if {} then {} else {})",
        "same": "({} == {})",
        "row": "{}[integer({}) * {columns} + i]",
        "at": "{}[integer({}) + 1]",
        "times": "sum({}[j] * {}[(j - 1) * {columns} + i] for j in 1:{rows})",
        "least": "min({})",
        "total": "sum({})",
    }

    def title(self, function: Function) -> str:
        return function.name + "_" * (function.name in self.reserved)

    def text(self, value: str) -> str:
        escapes = {"\\": "\\\\", '"': '\\"', "\n": "\\n", "\r": "\\r"}
        return f'"{"".join(escapes.get(c, c) for c in value)}"'

    def equals(self, target: str, value: str) -> str:
        return f"{target} := {value};"

    def loop(self, index: str, count: int) -> list[str]:
        return [f"for {index} in 1:{count} loop", "end for;"]

    def requirement(self, test: str, message: str) -> list[str]:
        return [f"assert({test}, {self.text(message)});"]

    def call(self, targets: list[str], function: Function, arguments: list[ast.expr]) -> str:
        return f"({', '.join(targets)}) := {self.called(function, arguments)};"

    def definition(self, function: Function, body: list[str]) -> list[str]:
        results = [] if function.is_test else function.results
        given = (
            f"input {'String' if name in self.program.labels else 'Real'} {self.name(name)};"
            for name in function.arguments
        )
        outputs = [f"output Real {self.name(n)};" for n in results] or ["output Boolean holds;"]
        own = [
            f"Real {self.name(name)}{f'[{size}]' * bool(size)};"
            for name, size in self.sizes.items()
            if name not in results
        ]
        last = [f"holds := {self.name(function.results[0])} > 0;"] * function.is_test
        return [
            f"function {self.title(function)}"
            + f" {self.text(function.about)}" * bool(function.about),
            *indented([*given, *outputs]),
            *["protected"] * bool(own),
            *indented(own),
            "algorithm",
            *indented([*body, *last]),
            f"end {self.title(function)};",
        ]

    def source(self) -> str:
        functions = self.definitions()
        tables = self.tables("constant Real {name}[{size}] = {{", "}};\n")
        parts = [*functions, *self.used_helpers(), *tables]
        return "\n".join(
            [
                *self.commented(self.about()),
                f"package {self.stem}",
                "",
                *parts,
                f"end {self.stem};",
                "",
            ]
        )
