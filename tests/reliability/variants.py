"""Other ways to write the same model. Each takes a case and a random generator."""

import ast
import math
import re


def _parts(case):
    sense = "minimize" if "minimize" in case else "maximize"
    return sense, case[sense]


def _on_goal(case, change):
    sense, goal = _parts(case)
    return {**case, sense: [change(entry) for entry in goal] if isinstance(goal, list) else change(goal)}


def _on_texts(case, change):
    return {**_on_goal(case, change), "constraints": [change(row) for row in case["constraints"]]}


def _rewritten(text, visit):
    class Visitor(ast.NodeTransformer):
        def visit_BinOp(self, node):
            return visit(self.generic_visit(node))

    return ast.unparse(Visitor().visit(ast.parse(text)))


def rescaled_variables(case, rng):
    factors = {
        name: 10.0 ** int(rng.integers(-6, 7)) for name, spec in case["vars"].items() if len(spec) == 2
    }
    changed = _on_texts(
        case, lambda text: re.sub(r"x\d+", lambda m: f"({m[0]}*{1 / factors.get(m[0], 1)!r})", text)
    )
    bounds = {name: [end * factor for end in case["vars"][name]] for name, factor in factors.items()}
    return {**changed, "vars": {**case["vars"], **bounds}}


def rescaled_rows(case, rng):
    rows = []
    for row in case["constraints"]:
        (left, sense, right), factor = re.split(r"(<=|>=|==)", row), 10.0 ** int(rng.integers(-6, 7))
        rows.append(f"{factor}*({left}) {sense} {factor}*({right})")
    return {**case, "constraints": rows}


def rescaled_ratios(case, rng):
    """Numerator and denominator multiplied by one number, which may be negative."""

    def visit(node):
        if not isinstance(node.op, ast.Div):
            return node
        factor = ast.Constant(float(rng.choice([-1, 1]) * 10.0 ** int(rng.integers(-6, 7))))
        return ast.BinOp(
            ast.BinOp(factor, ast.Mult(), node.left), ast.Div(), ast.BinOp(factor, ast.Mult(), node.right)
        )

    return _on_texts(case, lambda text: _rewritten(text, visit))


def reordered(case, rng):
    def visit(node):
        return ast.BinOp(node.right, node.op, node.left) if isinstance(node.op, ast.Add) else node

    return {**_on_texts(case, lambda text: _rewritten(text, visit)), "constraints": case["constraints"][::-1]}


def redundant_rows(case, rng):
    bounds = [f"{name} >= {spec[0] - 1}" for name, spec in case["vars"].items()]
    return {**case, "constraints": [*case["constraints"], *case["constraints"], *bounds]}


def flipped(case, rng):
    sense, goal = _parts(_on_goal(case, lambda text: f"-({text})"))
    other = "maximize" if sense == "minimize" else "minimize"
    return {key: value for key, value in case.items() if key != sense} | {other: goal, "sign": -1}


def shifted(case, rng):
    return _on_goal(case, lambda text: f"{text} + 3") | {"shift": 3}


def hidden(case, rng):
    """Each ratio of the objective named by a variable, directly or cross-multiplied."""
    names, rows = {}, []
    # Cross-multiplying changes a model in which a denominator can be zero.
    cross = not case["name"].startswith(("poles", "logit")) and rng.random() < 0.5

    def visit(node):
        if not isinstance(node.op, ast.Div):
            return node
        name, top, bottom = f"t{len(names)}", ast.unparse(node.left), ast.unparse(node.right)
        names[name] = [-math.inf, math.inf]
        rows.append(f"{name}*({bottom}) == {top}" if cross else f"{name} == ({top})/({bottom})")
        return ast.Name(name)

    changed = _on_goal(case, lambda text: _rewritten(text, visit))
    return {**changed, "vars": {**case["vars"], **names}, "constraints": [*case["constraints"], *rows]}


VARIANTS = {
    variant.__name__: variant
    for variant in (
        rescaled_variables,
        rescaled_rows,
        rescaled_ratios,
        reordered,
        redundant_rows,
        flipped,
        shifted,
        hidden,
    )
}
