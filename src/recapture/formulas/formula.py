"""Formula → design. The only module that touches formulaic.

Left alone, formulaic runs arbitrary Python, drops rows with missing values, codes an unseen level as the
reference and keeps empty columns. Here it parses the formula and codes the terms, but sees only columns that
our own checked expressions have computed, under names of our choosing.
"""

import ast
import functools
import math
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from recapture.autodiff import Array
from recapture.errors import ModelError, UndefinedError
from recapture.formulas.design import Block, Design
from recapture.formulas.expressions import MAX_DEPTH, Expression, Reference
from recapture.formulas.variables import Variable, collapse, distinct, pick, shape_of

MAX_LENGTH = 2_000
MAX_TERMS = 256
MAX_COEFFICIENTS = 2_000

_TRANSFORMS = {"bs": ("df", "degree"), "cr": ("df",), "poly": ("degree",), "scale": (), "center": ()}
_MAX_TRANSFORM_OPTION = 100

Lookup = Callable[[Reference], Variable]


@dataclass(frozen=True)
class Factor:
    text: str
    expression: Expression = field(compare=False)
    is_name: bool = False
    wrapper: str = "I"
    options: tuple[tuple[str, int], ...] = ()

    def variable(self, lookup: Lookup) -> Variable:
        if self.is_name:
            variable = lookup(self.expression.references[0])
        else:
            values = self.expression.evaluate(lambda reference: lookup(reference).values)
            variable = Variable.of(np.asarray(values))
        if self.wrapper in _TRANSFORMS and variable.levels.dtype.kind == "O":
            raise ModelError(
                f"{self.expression.place}: {self.text} needs numbers, not text. Use C() for text."
            )
        categorical = self.wrapper == "C" or (variable.categorical and self.wrapper == "I")
        return replace(variable, categorical=categorical)


class Formula:
    """A one-sided formula such as "~ sex * time + I(mass ** 2)". `place` names it in messages."""

    def __init__(self, text: str, place: str) -> None:
        self.text, self.place = text.strip(), place
        if not self.text.startswith("~"):
            self._refuse("a formula starts with ~", f'Write "~ {self.text.split("~")[-1].strip()[:80]}".')
        self.terms: list[tuple[Factor, ...]] = [()] if self.text[1:].strip() == "1" else self._parse()
        self.factors = list(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def references(self) -> tuple[Reference, ...]:
        return tuple(dict.fromkeys(used for factor in self.factors for used in factor.expression.references))

    def _refuse(self, cause: str, remedy: str) -> NoReturn:
        raise ModelError(f"{self.place}: cannot use {self.text[:100]!r}: {cause}. {remedy}") from None

    def _parse(self) -> list[tuple[Factor, ...]]:
        import formulaic

        if len(self.text) > MAX_LENGTH:
            self._refuse(f"it is longer than {MAX_LENGTH} characters", "Shorten it.")
        if _expansion(self.text) > MAX_TERMS * 16:
            self._refuse(
                f"it is nested too deeply, or has over {MAX_TERMS} terms", "List the interactions with :."
            )
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                parsed = formulaic.Formula(self.text)
        except Exception as error:  # the parser raises many kinds
            cause = (str(error).splitlines() or ["it cannot be parsed"])[0].rstrip(".")
            self._refuse(cause, 'A formula looks like "~ sex * time + I(mass ** 2)".')
        if not isinstance(parsed, formulaic.SimpleFormula) or not 0 < len(parsed) <= MAX_TERMS:
            self._refuse(f"it must have one part, of 1 to {MAX_TERMS} terms", 'For a constant write "~ 1".')
        factors: dict[str, Factor] = {}
        terms = []
        for term in parsed:
            for part in term.factors:
                if part.eval_method.value == "literal" and part.expr != "1":
                    self._refuse(f"{part.expr} is not a variable", "Put arithmetic inside I().")
                if part.expr != "1" and part.expr not in factors:
                    factors[part.expr] = self._factor(part.expr, part.eval_method.value == "lookup")
            terms.append(tuple(factors[part.expr] for part in term.factors if part.expr != "1"))
        return terms

    def _factor(self, text: str, is_name: bool) -> Factor:
        if is_name:
            return Factor(text, Expression(f"`{text}`", self.place), is_name=True)
        wrapper, inner, options = "I", text, {}
        call = re.fullmatch(r"(\w+)\((.*?)((?:,\s*(?:\w+\s*=\s*)?\d{1,9}\s*)*)\)", text, re.DOTALL)
        if call and call[1] in ("I", "C", *_TRANSFORMS) and _is_balanced(call[2]):
            wrapper, inner, allowed = call[1], call[2], _TRANSFORMS.get(call[1], ())
            for position, (name, value) in enumerate(re.findall(r"(?:(\w+)\s*=\s*)?(\d+)", call[3])):
                name = name or "".join(allowed[position : position + 1])
                if name not in allowed or int(value) > _MAX_TRANSFORM_OPTION:
                    self._refuse(f"{text} has an option that is not allowed", f"{wrapper} takes {allowed}.")
                options[name] = int(value)
        expression = Expression(inner, self.place)
        if not expression.references:
            self._refuse(f"{text} uses no variable", "Remove it.")
        is_name = wrapper == "C" and inner.strip("` ") == expression.references[0].name
        return Factor(text, expression, is_name, wrapper, tuple(options.items()))


def _is_balanced(text: str) -> bool:
    depths = np.cumsum([(character == "(") - (character == ")") for character in text])
    return bool((depths >= 0).all())


def _expansion(text: str) -> float:
    """An upper bound on the number of terms, found without expanding them."""
    skeleton = re.sub(r"`[^`]*`|\{[^}]*\}|'[^']*'|\"[^\"]*\"", "x", text.lstrip("~ "))
    skeleton = re.sub(r"[^\W\d][\w.]*", "x", skeleton.replace("%in%", "/"))
    while (shorter := re.sub(r"x\s*\((?:[^()]|\([^()]*\))*\)", "x", skeleton)) != skeleton:
        skeleton = shorter

    def count(node: ast.expr) -> float:
        match node:
            case ast.BinOp(op=ast.Pow(), left=left, right=ast.Constant(value=int() as power)):
                return float(max(count(left), 2.0) ** min(power, 30))
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Div(), left=left, right=right):
                return count(left) + count(right)
            case ast.BinOp(op=op, left=left, right=right):
                a, b = count(left), count(right)
                return a * b + (0 if isinstance(op, ast.MatMult) else a + b)
            case ast.UnaryOp(operand=operand):
                return count(operand)
        return 1.0

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(" ".join(skeleton.replace(":", "@").replace("^", "**").split()), mode="eval")
        return count(tree.body)
    except (RecursionError, MemoryError, OverflowError):
        return math.inf
    except (SyntaxError, ValueError):  # the real parser says what is wrong, once we know that it is cheap
        if skeleton.count("(") > MAX_DEPTH:
            return math.inf
        return math.inf if "**" in skeleton or "^" in skeleton else 2.0 ** len(re.findall("[*:]", skeleton))


class Coding:
    """A formula with its levels and transforms fixed by the data it first met, so that it codes any other
    cells in the same way."""

    def __init__(self, formula: Formula, lookup: Lookup, mask: Array) -> None:
        self.formula = formula
        self._levels: dict[Factor, pd.Index] = {}
        self._states: dict[Factor, dict[str, Any]] = {}
        self._spec: Any = None
        variables = {factor: factor.variable(lookup) for factor in formula.factors}
        for factor, variable in variables.items():
            occupied = collapse(mask, variable.codes.shape)
            if (variable.missing & occupied).any():
                raise ModelError(
                    f"{formula.place}: {factor.text} is not a finite number for some animals or times. "
                    "Check for the log of 0 or a division by 0."
                )
            present = variable.levels[
                np.bincount(variable.codes[occupied], minlength=len(variable.levels)) > 0
            ]
            if variable.categorical:
                self._levels[factor] = pd.Index(present, dtype=object)
            elif factor.wrapper in _TRANSFORMS:
                self._states[factor] = {}
                self._transform(factor, present.astype(float))
        self._check_size()
        self.columns: list[str] = ["Intercept"]
        self.design = self._code(variables, mask)[0]

    def apply(self, lookup: Lookup, mask: Array) -> tuple[Design, Array]:
        """The design for other cells, and a mask of those with a level that the data did not have."""
        return self._code({factor: factor.variable(lookup) for factor in self.formula.factors}, mask)

    def _check_size(self) -> None:
        def width(factor: Factor) -> int:
            return (
                len(self._levels[factor])
                if factor in self._levels
                else max(dict(factor.options).values(), default=1)
            )

        widest = max(math.prod(map(width, term)) for term in self.formula.terms)
        if widest > MAX_COEFFICIENTS:
            raise ModelError(
                f"{self.formula.place}: {self.formula.text!r} would need {widest} coefficients; the limit is "
                f"{MAX_COEFFICIENTS}. Is a measurement or an identifier being treated as a category?"
            )

    def _transform(self, factor: Factor, values: Array) -> Any:
        from formulaic.transforms import TRANSFORMS

        try:
            with np.errstate(divide="raise", invalid="raise"):
                return TRANSFORMS[factor.wrapper](values, **dict(factor.options), _state=self._states[factor])
        except (ValueError, TypeError, ArithmeticError) as error:
            raise UndefinedError(
                f"{self.formula.place}: cannot compute {factor.text}: {error}. It needs enough distinct "
                "values, and a spline holds only within the range of the data."
            ) from None

    def _code(self, variables: dict[Factor, Variable], mask: Array) -> tuple[Design, Array]:
        unseen = np.zeros((1,) * mask.ndim, bool)
        for factor, variable in variables.items():
            if factor in self._levels:
                ranks = self._levels[factor].get_indexer(pd.Index(variable.levels, dtype=object))
                variables[factor] = variable = replace(variable, levels=np.where(ranks < 0, np.nan, ranks))
            unseen = unseen | variable.missing
        if unseen.any():
            mask = mask & ~unseen
        # One frame holds the distinct rows of each term in turn, so that formulaic is called once.
        indexes, parts = [], []
        for term in self.formula.terms:
            index, values = _distinct_rows([variables[factor] for factor in term], mask)
            indexes.append(index)
            parts.append(dict(zip(term, values, strict=True)))
        counts = [len(next(iter(part.values()), [0])) for part in parts]
        matrix, slices = self._materialise(parts, counts)
        blocks = [
            Block(
                index,
                np.vstack([matrix[end - count : end, columns], np.zeros(matrix[:1, columns].shape)]),
                columns,
            )
            for index, count, end, columns in zip(indexes, counts, np.cumsum(counts), slices, strict=True)
        ]
        return Design(
            tuple(sorted(blocks, key=lambda block: block.row_of.size)), matrix.shape[1], mask.ndim
        ), unseen

    def _materialise(self, parts: list[dict[Factor, Array]], counts: list[int]) -> tuple[Array, list[slice]]:
        factors = self.formula.factors
        if not factors:
            return np.ones((1, 1)), [slice(0, 1)]
        import formulaic

        data, context, names = {}, {}, {}
        for number, factor in enumerate(factors):
            filler = next(part[factor] for part in parts if factor in part)[:1]
            column = np.concatenate(
                [part.get(factor, np.resize(filler, n)) for part, n in zip(parts, counts, strict=True)]
            )
            names[factor] = f"v{number}_"
            if factor in self._levels:
                data[names[factor]] = pd.Categorical.from_codes(
                    column.astype(int), range(len(self._levels[factor]))
                )
            else:
                data[names[factor]] = column
            if factor in self._states:
                context[f"f{number}_"] = functools.partial(self._transform, factor)
                names[factor] = f"f{number}_(v{number}_)"
        if self._spec is None:
            terms = [":".join(names[factor] for factor in term) or "1" for term in self.formula.terms]
            self._spec = formulaic.ModelSpec(
                formula=formulaic.Formula(terms, _ordering="none"), output="numpy", na_action="ignore"
            )
        matrix = self._spec.get_model_matrix(pd.DataFrame(data), context=context)
        self._spec = matrix.model_spec
        self.columns = [self._column_name(name) for name in self._spec.column_names]
        ends = np.cumsum([len(term.columns) for term in self._spec.structure])
        return np.asarray(matrix, float), [
            slice(start, end) for start, end in zip([0, *ends], ends, strict=False)
        ]

    def _column_name(self, coded: str) -> str:
        def original(match: re.Match[str]) -> str:
            factor = self.formula.factors[int(match[1] or match[2])]
            if match[3] is None:
                return factor.text
            level = self._levels[factor][int(match[3])] if factor in self._levels else match[3]
            return f"{factor.text}[{level}]"

        return re.sub(r"(?:f(\d+)_\(v\d+_\)|v(\d+)_)(?:\[(?:T\.)?(\d+)\])?", original, coded)


def _distinct_rows(variables: list[Variable], mask: Array) -> tuple[Array, list[Array]]:
    """Each cell's row among the combinations in `mask`, and the variables' values in those rows.

    Cells outside the mask get the row after the last.
    """
    shape = shape_of((variable.codes for variable in variables), mask.ndim)
    cells = np.nonzero(collapse(mask, shape))
    codes = [pick(variable.codes, cells) for variable in variables]
    first, rank = distinct(codes, len(cells[0]))
    index = np.full(shape, len(first))
    index[cells] = rank
    return index, [
        variable.levels[at[first]].astype(float) for variable, at in zip(variables, codes, strict=True)
    ]
