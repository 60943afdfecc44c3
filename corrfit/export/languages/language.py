"""What the languages share. SymPy prints the arithmetic, and each language has templates for the
rest."""

import ast
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

import sympy

from corrfit.export.portable import Portable
from corrfit.export.program.statements import (
    OWN,
    Call,
    Function,
    Let,
    Program,
    Repeat,
    Require,
    Statement,
)
from corrfit.models import expression as ex
from corrfit.models.rewriting import equation_text
from corrfit.physics.quantities import with_unit

WIDTH, DIGITS = 96, 12
MATHS = ("exp", "log", "log10", "sqrt", "tanh", "sin", "cos", "tan", "atan", "abs", "min", "max")
_RELATIONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
# A line may be broken after one of these. Text stays whole.
_PIECE = re.compile(r"""(?:"(?:\\.|[^"\\])*"|'[^']*'|\*\*|//|/\)|[^ ,*/])*(?:[ ,*/] *|$)""")


class Verbatim:
    """Makes one of SymPy's printers take a symbol's name as finished code."""

    def _print_Symbol(self, symbol: Any) -> str:
        return str(symbol.name)


class Language:
    printer: Any
    comment: str
    # What ends a line that goes on.
    continuation = ""
    is_case_blind = False
    # Whether a vector's elements are worked out one by one, in a loop over `i`.
    loops = True
    # Its keywords, and all the names that its templates use.
    reserved: ClassVar[set[str]]
    # By the name of a call. They may use the vector's `size`, and a table's `rows` and `columns`.
    templates: ClassVar[dict[str, str]]
    # The source of what a template needs, by the same name.
    helpers: ClassVar[dict[str, str]] = {}

    def __init__(self, program: Program, portable: Portable, stem: str) -> None:
        self.program, self.portable, self.stem = program, portable, stem
        self.used: set[str] = set()
        self.names: dict[str, str] = {}
        self.taken = {self.folded(n) for n in self.taken_names()}
        self.function = Function("", [])
        self.sizes: dict[str, int] = {}
        functions = program.functions.values()
        self.entries = [own for own in functions if own.about]
        self.taken |= {self.folded(self.title(own)) for own in functions}
        self.arguments = list(dict.fromkeys(n for own in self.entries for n in own.arguments))
        for name in self.arguments:  # They come first, so that they keep their spelling.
            self.name(name)

    def taken_names(self) -> set[str]:
        return {*self.reserved, *MATHS, self.stem, "i", "step"}

    def folded(self, name: str) -> str:
        return name.casefold() if self.is_case_blind else name

    def spelt(self, name: str) -> str:
        """As a name of the language, but for any clash."""
        plain = re.sub(r"[^A-Za-z0-9_]", "_", unicodedata.normalize("NFKD", name))[:40]
        return plain if plain[:1].isalpha() else f"x_{plain}"

    def name(self, name: str) -> str:
        if name not in self.names:
            found = self.spelt(name.removeprefix(OWN))
            while self.folded(found) in self.taken:
                found += "_"
            self.names[name] = found
            self.taken.add(self.folded(found))
        return self.names[name]

    def title(self, function: Function) -> str:
        return function.name

    def number(self, value: float) -> str:
        return repr(float(f"{value:.{DIGITS}g}"))

    def text(self, value: str) -> str:
        raise NotImplementedError

    def element(self, name: str) -> str:
        return f"{name}[i]"

    def code(self, node: ast.expr) -> str:
        return str(self.printer._print(self._symbolic(node)))

    def _symbolic(self, node: ast.expr) -> Any:
        """Numbers are symbols too, so that SymPy does not multiply them together."""
        match node:
            case ast.BinOp(base, ast.Pow(), ast.Constant(value=float() as power)) if power in (
                2,
                3,
                4,
            ):
                return self._symbolic(base) ** int(power)
            case ast.BinOp(left, op, right):
                return ex.ARITHMETIC[type(op)](self._symbolic(left), self._symbolic(right))
            case ast.UnaryOp(op, inner):
                return -self._symbolic(inner) if isinstance(op, ast.USub) else self._symbolic(inner)
        return sympy.Symbol(self._atom(node))

    def _atom(self, node: ast.expr) -> str:
        match node:
            case ast.Constant(value=str() as value):
                return self.text(value)
            case ast.Constant(value=int() | float() as value):
                return self.number(value)
            case ast.Name(id=name):
                is_element = self.loops and self.sizes.get(name)
                return self.element(self.name(name)) if is_element else self.name(name)
            case ast.Compare(left, [op], [right]):
                return f"({self.code(left)} {_RELATIONS[type(op)]} {self.code(right)})"
        call, parts = str(ex.called(node)), ex.children(node)
        if call.startswith(OWN):
            return self.called(self.program.functions[call[1:]], parts)
        self.used.add(call)
        fields, shown = {}, []
        for part in parts:
            name = getattr(part, "id", "")
            if name in self.program.tables:
                fields["rows"], fields["columns"] = self.program.tables[name].shape
            elif call in ("least", "total", "quantile", "times") and name:
                fields["size"] = self.sizes[name]
            else:
                shown.append(self.code(part))
                continue
            shown.append(self.name(name))
        template = self.templates.get(call) or f"{call}({', '.join(['{}'] * len(shown))})"
        return template.format(*shown, **fields)

    def called(self, function: Function, arguments: list[ast.expr]) -> str:
        return f"{self.title(function)}({', '.join(map(self.code, arguments))})"

    def statements(self, body: list[Statement]) -> Iterator[str]:
        for own in body:
            match own:
                case Let(name, value, size):
                    yield from self.assignment(self._atom(ast.Name(name)), self.code(value), size)
                case Repeat(count, inner):
                    first, *last = self.loop("step", count)
                    yield from (first, *indented(self.statements(inner)), *last)
                case Require(test, message):
                    yield from self.requirement(self.code(test), message)
                case Call(targets, function, arguments):
                    yield self.call(
                        [*map(self.name, targets)], self.program.functions[function], arguments
                    )

    def assignment(self, target: str, value: str, size: int) -> list[str]:
        line = self.equals(target, value)
        if not (size and self.loops):
            return [line]
        first, *last = self.loop("i", size)
        return [first, *indented([line]), *last]

    def equals(self, target: str, value: str) -> str:
        return f"{target} = {value};"

    def loop(self, index: str, count: int) -> list[str]:
        """Its first line, and any last one."""
        raise NotImplementedError

    def requirement(self, test: str, message: str) -> list[str]:
        raise NotImplementedError

    def call(self, targets: list[str], function: Function, arguments: list[ast.expr]) -> str:
        raise NotImplementedError

    def definition(self, function: Function, body: list[str]) -> list[str]:
        raise NotImplementedError

    def source(self) -> str:
        raise NotImplementedError

    def definitions(self) -> list[str]:
        """Of all the functions. Only after this is it known which helpers are `used`."""
        lines = []
        for function in self.program.functions.values():
            self.function, self.sizes = function, function.sizes
            whole = self.definition(function, list(self.statements(function.body)))
            lines += [*(part for line in whole for part in self.broken(line)), ""]
        return lines

    def used_helpers(self) -> list[str]:
        return [source for name, source in self.helpers.items() if name in self.used]

    def broken(self, line: str) -> list[str]:
        if len(line) <= WIDTH or line.lstrip().startswith(self.comment):
            return [line]
        lines = [margin := line[: len(line) - len(line.lstrip())]]
        for piece in _PIECE.findall(line.lstrip()):
            if len(lines[-1]) + len(piece) > WIDTH and lines[-1].strip() and piece:
                lines[-1] = lines[-1].rstrip() + self.continuation
                lines.append(margin + "    ")
            lines[-1] += piece
        return lines

    def numbers(self, values: Iterable[float]) -> list[str]:
        """As lines, with commas between."""
        return textwrap.wrap(", ".join(map(self.number, values)), WIDTH - 8, break_on_hyphens=False)

    def tables(self, opening: str, closing: str) -> list[str]:
        """Each table's numbers between two lines, which may use its `name`, `size` and `shape`."""
        lines = []
        for name, values in self.program.tables.items():
            fields = {"name": self.name(name), "size": values.size, "shape": values.shape}
            numbers = indented(self.numbers(values.flat))
            lines += [opening.format(**fields), *numbers, closing.format(**fields)]
        return lines

    def signature(self, function: Function) -> str:
        return f"{self.title(function)}({', '.join(map(self.name, function.arguments))})"

    def about(self, more_entries: Iterable[str] = ()) -> list[str]:
        """The head of the file, as lines of printable text."""
        portable, response = self.portable, self.portable.form.response
        choices = {own.column: own.labels for own in portable.levels.values()}
        choices = {"fluid": portable.fluids} | choices

        def described(name: str) -> str:
            if name in self.program.labels:
                return f"  {self.name(name)}: text, one of {', '.join(map(repr, choices[name]))}"
            ends = portable.limits.get(name)
            span = "from {:.6g} to {:.6g}".format(*ends) if ends else ""
            is_renamed = self.name(name) != name
            words = "; ".join(
                filter(None, [f"is {name}" * is_renamed, portable.meaning(name), span])
            )
            return f"  {with_unit(self.name(name), portable.unit(name))}: {words}".rstrip(": ")

        paragraphs = [
            f"{portable.title}. It gives {with_unit(response, portable.unit(response))}.",
            "",
            *(f"  {equation_text(name, tree)}" for name, tree in portable.equations),
            "",
            *(f"{self.signature(own)}: {own.about}" for own in self.entries),
            *more_entries,
            "",
            "Arguments, in SI:",
            *map(described, self.arguments),
            "",
            *portable.remarks(with_draws=portable.is_band_drawn),
        ]
        printable = ("".join(c if c.isprintable() else " " for c in own) for own in paragraphs)
        wrapped = (textwrap.wrap(own, WIDTH - 4, subsequent_indent="    ") for own in printable)
        return [line for lines in wrapped for line in lines or [""]]

    def commented(self, lines: Iterable[str]) -> list[str]:
        # In C, a backslash or its trigraph would carry a comment into the next line.
        safe = (line.replace("\\", "/").replace("?", "? ").rstrip() for line in lines)
        return [f"{self.comment} {line}".rstrip() for line in safe]


def indented(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" if line else line for line in lines]


def in_parts(value: bytes | str, quoted: str, coded: str, is_plain: Any) -> list[str]:
    """Runs of plain characters in quotes, and each other by its code."""
    parts, run = list[str](), ""
    for code in [*(value if isinstance(value, bytes) else map(ord, value)), None]:
        if run and (code is None or not is_plain(code) or len(run) == 40):
            parts, run = [*parts, quoted.format(run)], ""
        if code is not None and is_plain(code):
            run += chr(code)
        elif code is not None:
            parts.append(coded.format(code))
    return parts or [quoted.format("")]
