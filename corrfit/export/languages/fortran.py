"""One Fortran 2008 module, with the file's name."""

import ast
from typing import Any, ClassVar

from sympy.printing.fortran import FCodePrinter

from corrfit.export.languages.language import Language, Verbatim, in_parts, indented
from corrfit.export.program.statements import Function

# A statement may have only so many lines.
_BLOCK = 600
_TAKEN = """real64 merge int char minval sum dot_product quantile ieee_value ieee_quiet_nan holds
    if then else end do function subroutine call return real integer logical character module"""
_QUANTILE = """\
function quantile(values, share) result(found)
    real(real64), intent(in) :: values(:), share
    real(real64) :: found, v(size(values)), place, held
    integer :: stride, i, k
    v = values
    stride = size(v)
    do while (stride > 1)  ! Shell's sort
        stride = max(stride / 3, 1)
        do i = stride + 1, size(v)
            held = v(i)
            do k = i - stride, 1, -stride
                if (v(k) <= held) exit
                v(k + stride) = v(k)
            end do
            v(k + stride) = held
        end do
    end do
    place = min(max(share * size(v) + 0.5d0, 1d0), size(v) - 1d-6)
    k = int(place)
    found = v(k) + (place - k) * (v(k + 1) - v(k))
end function
"""


class _Printer(Verbatim, FCodePrinter):
    def _print_Add(self, whole: Any) -> str:
        """It has no imaginary part to look for."""
        return str(super(FCodePrinter, self)._print_Add(whole))


class Fortran(Language):
    printer = _Printer({"source_format": "free", "standard": 2008, "name_mangling": False})
    comment, continuation, is_case_blind = "!", " &", True
    reserved: ClassVar = {*_TAKEN.split()}
    helpers: ClassVar = {"quantile": _QUANTILE}
    templates: ClassVar = {
        "where": "merge({1}, {2}, {0})",
        "same": "({} == {})",
        "row": "{}(int({}) * {columns} + i)",
        "at": "{}(int({}) + 1)",
        "times": "dot_product({}, {}(i::{columns}))",
        "least": "minval({})",
        "total": "sum({})",
    }

    def number(self, value: float) -> str:
        text = super().number(value)
        return text.replace("e", "d") if "e" in text else f"{text}d0"

    def text(self, value: str) -> str:
        parts = in_parts(
            value.encode(), "'{}'", "char({})", lambda c: 31 < c < 127 and c not in b"'\\&"
        )
        return " // ".join(parts)

    def element(self, name: str) -> str:
        return f"{name}(i)"

    def equals(self, target: str, value: str) -> str:
        return f"{target} = {value}"

    def loop(self, index: str, count: int) -> list[str]:
        return [f"do {index} = 1, {count}", "end do"]

    def requirement(self, test: str, message: str) -> list[str]:
        failure = [
            f"{self.name(n)} = ieee_value(0d0, ieee_quiet_nan)" for n in self.function.results
        ]
        inner = [*self.commented([" ".join(message.split())]), *failure, "return"]
        return [f"if (.not. {test}) then", *indented(inner), "end if"]

    def call(self, targets: list[str], function: Function, arguments: list[ast.expr]) -> str:
        return f"call {function.name}({', '.join([*map(self.code, arguments), *targets])})"

    def signature(self, function: Function) -> str:
        has_two = len(function.results) > 1
        listed = ", ".join(map(self.name, function.arguments + function.results * has_two))
        return f"{'subroutine' if has_two else 'function'} {function.name}({listed})"

    def definition(self, function: Function, body: list[str]) -> list[str]:
        def declared(kind: str, names: list[str]) -> list[str]:
            own = [self.name(n) + f"({self.sizes.get(n)})" * bool(self.sizes.get(n)) for n in names]
            return [f"{kind} :: {', '.join(own)}"] * bool(own)

        labels = [name for name in function.arguments if name in self.program.labels]
        ends = function.results * (len(function.results) > 1)
        result = "holds" if function.is_test else self.name(function.results[0])
        indices = [name for name in ("i", "step") if any(f"do {name} =" in line for line in body)]
        lines = [
            *declared(
                "real(real64), intent(in)", [n for n in function.arguments if n not in labels]
            ),
            *declared("character(*), intent(in)", labels),
            *declared("real(real64), intent(out)", ends),
            *declared("real(real64)", [name for name in self.sizes if name not in ends]),
            *["logical :: holds"] * function.is_test,
            *[f"integer :: {', '.join(indices)}"] * bool(indices),
            *body,
            *[f"holds = {self.name(function.results[0])} > 0"] * function.is_test,
        ]
        head = self.signature(function) + f" result({result})" * (not ends)
        return [head, *indented(lines), f"end {head.split()[0]}"]

    def source(self) -> str:
        functions, tables = self.definitions(), []
        for key, values in self.program.tables.items():
            tables.append(f"real(real64) :: {self.name(key)}({values.size})")
            for at in range(0, values.size, _BLOCK):
                lines = self.numbers(part := values.ravel()[at : at + _BLOCK])
                tables += [
                    f"data {self.name(key)}({at + 1}:{at + len(part)}) / &",
                    *(f"    {line} &" for line in lines),
                    "    /",
                ]
        note = "A label that was not fitted, or a point with no solution, gives NaN."
        public = self.broken(f"public :: {', '.join(own.name for own in self.entries)}")
        head = [
            *self.commented([*self.about(), note]),
            f"module {self.stem}",
            "use, intrinsic :: iso_fortran_env, only: real64",
            "use, intrinsic :: ieee_arithmetic, only: ieee_value, ieee_quiet_nan",
            "implicit none",
            "private",
        ]
        rest = [*self.used_helpers(), *functions, "end module", ""]
        return "\n".join([*head, *public, *tables, "", "contains", "", *rest])
