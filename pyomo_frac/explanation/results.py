"""What `explain` returns: plain data that prints as text and as HTML."""

import textwrap
from dataclasses import dataclass
from html import escape

Range = tuple[float, float]
_WIDTH, _INDENT = 100, 15


def _span(ends: Range) -> str:
    return f"[{ends[0]:.6g}, {ends[1]:.6g}]"


@dataclass(frozen=True)
class RatioSummary:
    """One ratio, without its weight. Every feasible value lies within its range, which may be wider."""

    #: The name of the objective or constraint that holds the ratio.
    component: str
    #: The ratio as text.
    expression: str
    #: One of "constant", "affine", "convex", "concave" and "not known".
    numerator_curvature: str
    #: The same for the denominator.
    denominator_curvature: str
    #: A lower and an upper bound on the numerator.
    numerator_range: Range
    #: The same for the denominator.
    denominator_range: Range
    #: The numerator's range divided by the denominator's.
    range: Range

    def _parts(self) -> list[str]:
        shapes = self.numerator_curvature, self.denominator_curvature
        pairs = zip(shapes, (self.numerator_range, self.denominator_range), strict=True)
        return [f"{s.replace('not known', 'of unknown curvature')}, within {_span(r)}" for s, r in pairs]


@dataclass(frozen=True, repr=False)
class Explanation:
    """What `explain` found. It prints as text in a terminal, and as tables in Jupyter."""

    #: "minimize" or "maximize".
    sense: str
    #: The number of variables, without the fixed and the unused ones.
    variables: int
    #: How many of them are integer.
    integer_variables: int
    #: The number of constraints.
    constraints: int
    #: The kind of objective and region, after variables that only name a ratio are substituted.
    problem_class: str
    #: The number of outermost ratios as written, in the objective and the constraints. A cross-multiplied
    #: ratio is not counted, nor is one inside a function other than `abs` or a maximum.
    ratio_count: int
    #: The first eight of the ratios, those of the objective first.
    ratios: tuple[RatioSummary, ...]
    #: What is proved of the objective over a convex region, such as "convex" or "pseudoconcave", or None.
    convexity: str | None
    #: The argument for `convexity`, or what stands in its way.
    convexity_reason: str
    #: The methods that apply.
    methods: tuple[str, ...]
    #: With over 100 nonlinear terms, the methods that could not tell within half a second.
    unchecked_methods: tuple[str, ...]
    #: The method that `auto` takes.
    method: str
    #: Why it takes that method.
    method_reason: str
    #: The engines that `auto` would run in turn while the gap stays open, and last any that runs beside them.
    engines: tuple[str, ...] = ()
    #: The rewritings that are made before any engine starts.
    rewritings: tuple[str, ...] = ()

    @property
    def local_is_global(self) -> bool | None:
        """True if every local optimum is proved to be global, and None if that is not known."""
        return True if self.convexity else None

    def _facts(self) -> dict[str, str]:
        is_cut = len(self.ratios) < self.ratio_count
        shown = f", of which the first {len(self.ratios)} follow" if is_cut else ""
        unchecked = f"; not checked at this size: {', '.join(self.unchecked_methods)}"
        local = "is global" if self.convexity else "not known to be global"
        size = f"variables: {self.variables}, integer: {self.integer_variables}"
        facts = {
            "Class": f"{self.sense} {self.problem_class}",
            "Size": f"{size}, constraints: {self.constraints}",
            "Local optimum": f"{local}: {self.convexity_reason}",
            "Methods": ", ".join(self.methods) + (unchecked if self.unchecked_methods else ""),
            "auto takes": f"{self.method}: {self.method_reason}",
            "Engines": ", ".join(self.engines),
            "Rewritings": ", ".join(self.rewritings),
            "Ratios": f"{self.ratio_count}{shown}",
        }
        return {label: text for label, text in facts.items() if text}

    def __repr__(self) -> str:
        lines = [
            textwrap.fill(text, _WIDTH, initial_indent=label.ljust(_INDENT), subsequent_indent=" " * _INDENT)
            for label, text in self._facts().items()
        ]
        for ratio in self.ratios:
            top, bottom = ratio._parts()
            lines.append(f"  {ratio.expression}  in {ratio.component}, within {_span(ratio.range)}")
            lines.append(f"      numerator {top}; denominator {bottom}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        def cells(tag: str, *texts: str) -> str:
            return "".join(f'<{tag} style="text-align: left">{escape(text)}</{tag}>' for text in texts)

        facts = [cells("th", label) + cells("td", text) for label, text in self._facts().items()]
        ratios = [cells("td", r.expression, r.component, _span(r.range), *r._parts()) for r in self.ratios]
        header = cells("th", "Ratio", "In", "Within", "Numerator", "Denominator")
        tables = [facts, [header, *ratios]] if ratios else [facts]
        return "".join("<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>" for rows in tables)
