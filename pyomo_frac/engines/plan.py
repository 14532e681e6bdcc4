"""Which engines solve a problem, and in which order. Nothing else decides that."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from pyomo_frac.core.problem import Problem
from pyomo_frac.engines.absolute_sums.engine import ABSOLUTE_SUMS
from pyomo_frac.engines.affine_sums.engine import AFFINE_SUMS
from pyomo_frac.engines.binary_quadratic.engine import BINARY_QUADRATIC, ENUMERATION_UNLESS_QUADRATIC
from pyomo_frac.engines.box_search.engine import BOX_SEARCH, favours_boxes
from pyomo_frac.engines.charnes_cooper import CHARNES_COOPER, POLYHEDRAL_RATIO
from pyomo_frac.engines.common_denominator import COMMON_DENOMINATOR
from pyomo_frac.engines.dinkelbach.binary_products import BINARY_PRODUCTS
from pyomo_frac.engines.dinkelbach.conic_ratio import CONIC_RATIO
from pyomo_frac.engines.dinkelbach.engine import DINKELBACH
from pyomo_frac.engines.dinkelbach.on_off import ON_OFF_SEARCH
from pyomo_frac.engines.engine import Engine
from pyomo_frac.engines.enumeration import ENUMERATION, enumeration_is_due
from pyomo_frac.engines.fixed_scale import FIXED_SCALE
from pyomo_frac.engines.geometric.engine import GEOMETRIC_PROGRAM, GEOMETRIC_SEARCH
from pyomo_frac.engines.independent_blocks import INDEPENDENT_BLOCKS
from pyomo_frac.engines.log_product import LOG_PRODUCT
from pyomo_frac.engines.lp_tree.engine import LP_TREE, PROJECTIVE_TREE
from pyomo_frac.engines.lp_tree.outer_approximation import OUTER_APPROXIMATION, milp_is_due
from pyomo_frac.engines.outcome_search.engine import OUTCOME_SEARCH, OUTCOME_SEARCH_WHERE_FASTEST
from pyomo_frac.engines.outcome_search.first_bound import EIGENVALUE_BOUND
from pyomo_frac.engines.outcome_search.one_ratio import RATIO_OF_OUTCOMES, has_nests_of_integers
from pyomo_frac.engines.outcome_space.concave_envelope import CONCAVE_ENVELOPE
from pyomo_frac.engines.outcome_space.outcome_branching import OUTCOME_BRANCHING
from pyomo_frac.engines.outcome_space.outcome_enumeration import OUTCOME_ENUMERATION
from pyomo_frac.engines.outcome_space.range_reduction import RANGE_REDUCTION
from pyomo_frac.engines.parametric_simplex.engine import PARAMETRIC_SIMPLEX
from pyomo_frac.engines.scenario_ratios.engine import HINGE_RATIO, NEWTON_RATIO
from pyomo_frac.engines.smoothed_dinkelbach.engine import SMOOTHED_DINKELBACH
from pyomo_frac.engines.table_milp import TABLE_MILP
from pyomo_frac.engines.tabu_search import TABU_SEARCH
from pyomo_frac.run.state import Run


@dataclass(frozen=True)
class Rival:
    """An engine that takes turns with those of a stage. Whichever has the better bound gets most work."""

    engine: Engine
    starts_first: Callable[[Problem], bool]


@dataclass(frozen=True)
class Stage:
    """The first of `engines` that applies works on the gap. The next stage takes over if it stays open."""

    engines: tuple[Engine, ...]
    rival: Rival | None = None
    #: Other problems skip the stage.
    when: Callable[[Problem, Run], bool] | None = None
    #: Pauses the engine, which a later stage may resume.
    until: Callable[[Problem, Run], bool] | None = None


_BOXES = Rival(BOX_SEARCH, starts_first=favours_boxes)

#: For these engines the presolve would take longer than the solve, so they get the model as it was read too.
BEFORE_PRESOLVE = Stage((HINGE_RATIO, NEWTON_RATIO))

AUTOMATIC = (
    Stage((RATIO_OF_OUTCOMES,), when=has_nests_of_integers),
    Stage((ENUMERATION_UNLESS_QUADRATIC, TABU_SEARCH)),
    Stage((BINARY_QUADRATIC,)),
    Stage((EIGENVALUE_BOUND,)),
    BEFORE_PRESOLVE,
    Stage((POLYHEDRAL_RATIO, CONIC_RATIO, ON_OFF_SEARCH)),
    Stage((CHARNES_COOPER, PARAMETRIC_SIMPLEX, BINARY_PRODUCTS, DINKELBACH)),
    Stage((COMMON_DENOMINATOR,)),
    Stage((TABLE_MILP, GEOMETRIC_PROGRAM)),
    Stage((LOG_PRODUCT,)),
    Stage((RATIO_OF_OUTCOMES,)),
    Stage((OUTCOME_SEARCH_WHERE_FASTEST,)),
    Stage((INDEPENDENT_BLOCKS,)),
    Stage((FIXED_SCALE, GEOMETRIC_SEARCH)),
    Stage((AFFINE_SUMS, ABSOLUTE_SUMS), rival=_BOXES),
    Stage((PROJECTIVE_TREE,), rival=_BOXES),
    Stage((LP_TREE,), rival=_BOXES, until=lambda p, run: milp_is_due(p, run) or enumeration_is_due(p, run)),
    Stage((ENUMERATION,)),
    Stage((LP_TREE,), rival=_BOXES, until=milp_is_due),
    Stage((OUTER_APPROXIMATION,)),
    Stage((LP_TREE,), rival=_BOXES),
)


def _stages_of(*methods: str | None) -> tuple[Stage, ...]:
    """The automatic plan with the engines of some methods alone, and no rivals."""
    return tuple(
        replace(stage, engines=engines, rival=None)
        for stage in AUTOMATIC
        if (engines := tuple(engine for engine in stage.engines if engine.method in methods))
    )


#: The plan for each value of the option `method`. The papers' teaching methods hand over to nothing.
METHODS = {
    "branch_and_bound": _stages_of(None, "branch_and_bound"),
    "box_search": (Stage((BOX_SEARCH,)), *_stages_of("branch_and_bound")),
    "outcome_search": (
        Stage((replace(LOG_PRODUCT, method="outcome_search"), OUTCOME_SEARCH)),
        *_stages_of("branch_and_bound"),
    ),
    "charnes_cooper": _stages_of("charnes_cooper", "branch_and_bound"),
    "dinkelbach": _stages_of("dinkelbach", "branch_and_bound"),
    "smoothed_dinkelbach": (Stage((SMOOTHED_DINKELBACH,)),),
    "outcome_enumeration": (Stage((OUTCOME_ENUMERATION,)),),
    "outcome_branching": (Stage((OUTCOME_BRANCHING,)),),
    "range_reduction": (Stage((RANGE_REDUCTION,)),),
    "concave_envelope": (Stage((CONCAVE_ENVELOPE,)),),
    "parametric_simplex": _stages_of("parametric_simplex", "branch_and_bound"),
}


def plan_of(run: Run) -> Sequence[Stage]:
    return AUTOMATIC if run.settings.method == "auto" else METHODS[run.settings.method]


def is_taken(engine: Engine, problem: Problem, run: Run) -> bool:
    if engine.objection(problem, run) is not None:
        return False
    return run.settings.method == engine.method or engine.drawback(problem, run) is None


def engine_of(stage: Stage, problem: Problem, run: Run) -> Engine | None:
    if stage.when and not stage.when(problem, run):
        return None
    return next((engine for engine in stage.engines if is_taken(engine, problem, run)), None)


def planned_engines(problem: Problem, run: Run) -> Iterator[Engine]:
    """The engines that would get the problem in turn if none closed the gap, and then their rivals."""
    plan = plan_of(run)
    yield from filter(None, (engine_of(stage, problem, run) for stage in plan))
    rivals = {stage.rival.engine: None for stage in plan if stage.rival}
    yield from (engine for engine in rivals if is_taken(engine, problem, run))


def first_method(problem: Problem, run: Run) -> Engine:
    """The first engine that has a method. The plan's last one stands for all of its own method."""
    last = plan_of(run)[-1].engines[-1]
    stages = (stage for stage in plan_of(run) if stage.engines[0].method not in (None, last.method))
    return next(filter(None, (engine_of(stage, problem, run) for stage in stages)), last)


def objection_of(method: str, problem: Problem, run: Run) -> str | None:
    """None if an engine of a method applies, or else the objection of the one that it is named after."""
    engines = [engine for stage in METHODS[method] for engine in stage.engines if engine.method == method]
    objection = next((e for e in engines if e.name == method), engines[-1]).objection(problem, run)
    return objection if objection and all(engine.objection(problem, run) for engine in engines) else None


def applicable_methods(problem: Problem, run: Run) -> list[str]:
    return [method for method in METHODS if objection_of(method, problem, run) is None]
