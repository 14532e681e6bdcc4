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

    component: str
    expression: str
    #: Each is "constant", "affine", "convex", "concave" or "not known".
    numerator_curvature: str
    denominator_curvature: str
    numerator_range: Range
    denominator_range: Range
    range: Range

    def _parts(self) -> list[str]:
        shapes = self.numerator_curvature, self.denominator_curvature
        pairs = zip(shapes, (self.numerator_range, self.denominator_range), strict=True)
        return [f"{s.replace('not known', 'of unknown curvature')}, within {_span(r)}" for s, r in pairs]


@dataclass(frozen=True, repr=False)
class Explanation:
    #: "minimize" or "maximize".
    sense: str
    variables: int
    integer_variables: int
    constraints: int
    problem_class: str
    ratio_count: int
    #: The first few of the ratios, those of the objective first.
    ratios: tuple[RatioSummary, ...]
    #: What is proved of the objective over a convex region, such as "convex" or "pseudoconcave", or None.
    convexity: str | None
    #: The argument for `convexity`, or what stands in its way.
    convexity_reason: str
    methods: tuple[str, ...]
    #: The methods that may apply too, but take too long to check on a model of this size.
    unchecked_methods: tuple[str, ...]
    #: The method that `auto` takes, and why.
    method: str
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
