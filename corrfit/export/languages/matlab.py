"""One function file for MATLAB or Octave. Its first argument names the entry."""

import ast
from typing import ClassVar

from sympy.printing.octave import OctaveCodePrinter

from corrfit.export.languages.language import Language, Verbatim, in_parts, indented
from corrfit.export.program.statements import Function

_TAKEN = """break case catch classdef continue else elseif end for function global if otherwise
    parfor persistent return spmd switch try while do until endif endfor endwhile endfunction
    endswitch unwind_protect arguments properties methods events enumeration error strcmp char
    sum choose row quantile_of nargin nargout varargin varargout"""
_ENTRY = """\
function varargout = {stem}(entry, varargin)
    switch entry
{cases}
        otherwise
            error('The first argument is one of: {names}.');
    end
    is_array = cellfun(@(given) ~ischar(given) && numel(given) ~= 1, varargin);
    shape = [1, 1];
    if any(is_array)
        shape = size(varargin{{find(is_array, 1)}});
    end
    if ~all(cellfun(@numel, varargin(is_array)) == prod(shape))
        error('Arrays must have the same number of elements.');
    end
    varargout = repmat({{zeros(shape)}}, 1, max(nargout, 1));
    for k = 1:prod(shape)
        point = varargin;
        for j = 1:numel(point)
            if iscell(point{{j}})
                point{{j}} = point{{j}}{{min(k, end)}};
            elseif ~ischar(point{{j}})
                point{{j}} = point{{j}}(min(k, end));
            end
            if isnumeric(point{{j}})
                point{{j}} = double(point{{j}});
            end
        end
        results = cell(size(varargout));
        [results{{:}}] = chosen(point{{:}});
        for j = 1:numel(results)
            % The root of a negative number is no result.
            varargout{{j}}(k) = choose(isreal(results{{j}}), results{{j}}, NaN);
        end
    end
end

function found = choose(test, if_so, if_not)
    found = if_not + zeros(size(test + if_so));
    if_so = if_so + zeros(size(found));
    test = test & true(size(found));
    found(test) = if_so(test);
end
"""
_HELPERS = {
    "at": "function found = entry_of(table, place)\n    found = table(place + 1);\nend\n",
    "row": "function found = row(table, place)\n    found = table(place + 1, :);\nend\n",
    "quantile": """\
function found = quantile_of(values, share)
    v = sort(values);
    place = min(max(share * numel(v) + 0.5, 1), numel(v) - 1e-6);
    k = floor(place);
    found = v(k) + (place - k) * (v(k + 1) - v(k));
end
""",
}


class _Printer(Verbatim, OctaveCodePrinter):
    pass


class Matlab(Language):
    printer, comment, continuation, loops, helpers = _Printer(), "%", " ...", False, _HELPERS
    reserved: ClassVar = {*_TAKEN.split(), "entry_of"}
    templates: ClassVar = {
        "where": "choose({}, {}, {})",
        "same": "strcmp({}, {})",
        "row": "row({}(), {})",
        "at": "entry_of({}(), {})",
        "times": "({} * {}())",
        "least": "min({})",
        "total": "sum({})",
        "quantile": "quantile_of({}, {})",
    }

    def title(self, function: Function) -> str:
        return f"{self.stem}_{function.name}"

    def text(self, value: str) -> str:
        parts = in_parts(value, "'{}'", "char({})", lambda code: code > 31 and code != ord("'"))
        return parts[0] if len(parts) == 1 else f"[{', '.join(parts)}]"

    def loop(self, index: str, count: int) -> list[str]:
        return [f"for {index} = 1:{count}", "end"]

    def requirement(self, test: str, message: str) -> list[str]:
        return [f"if ~{test}", f"    error('%s', {self.text(message)});", "end"]

    def call(self, targets: list[str], function: Function, arguments: list[ast.expr]) -> str:
        return f"[{', '.join(targets)}] = {self.called(function, arguments)};"

    def _results(self, function: Function) -> str:
        names = ", ".join(map(self.name, function.results))
        return f"[{names}]" if len(function.results) > 1 else names

    def signature(self, function: Function) -> str:
        listed = ", ".join([f"'{function.name}'", *map(self.name, function.arguments)])
        return f"{self._results(function)} = {self.stem}({listed})"

    def definition(self, function: Function, body: list[str]) -> list[str]:
        head = f"function {self._results(function)} = {super().signature(function)}"
        return [head, *indented(body), "end"]

    def source(self) -> str:
        functions = self.definitions()
        cases = (f"case '{own.name}', chosen = @{self.title(own)};" for own in self.entries)
        entry = _ENTRY.format(
            stem=self.stem,
            cases="\n".join(indented(indented(cases))),
            names=", ".join(own.name for own in self.entries),
        )
        tables = [
            line
            for name, values in self.program.tables.items()
            for line in (
                f"function found = {self.name(name)}()",
                "    found = reshape([ ...",
                *(f"        {numbers} ..." for numbers in self.numbers(values.flat)),
                f"    ], {values.shape[1]}, {values.shape[0]}).';",
                "end\n",
            )
        ]
        note = "Arguments may be arrays of one size, and texts cell arrays."
        head = self.commented([*self.about(), note])
        return "\n".join([*head, entry, *functions, *self.used_helpers(), *tables])
