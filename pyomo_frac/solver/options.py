"""The options of the solver, and the one way in which all their spellings reach a config."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.contrib.solver.common.config import BranchAndBoundConfig, TextIO_or_Logger

from pyomo_frac.errors import OptionError
from pyomo_frac.solver import domains, ipopt_options


class Option(NamedTuple):
    default: Any
    domain: Callable[[Any], Any]
    description: str
    #: Whether None is a value of its own. Otherwise it asks for the default.
    optional: bool = False


def _streams(value: Any) -> Any:
    return TextIO_or_Logger(domains.flag(value) if isinstance(value, str | int) else value)


def _smoothing(value: Any) -> str:
    return domains.one_of("entropy", "recursive")(value)


class Default(float):
    """A default that can be told from the same number, given by the user."""


def _epsilon(value: Any) -> float:
    return value if isinstance(value, Default) else domains.positive(value)


def _variant(value: Any) -> str:
    return domains.one_of("constrained", "unconstrained", "switch")(value)


#: The options that are fields of `Settings`.
SETTINGS = {
    "method": Option("auto", str, "The algorithm."),
    "rel_gap": Option(1e-6, domains.tolerance, "The gap that counts as closed, as a share of the value."),
    "abs_gap": Option(1e-8, domains.tolerance, "The absolute gap that counts as closed."),
    "node_limit": Option(None, domains.count, "The most nodes or main iterations.", True),
    "memory_limit": Option(2000.0, domains.limit, "Megabytes that the open nodes may take."),
    "seed": Option(0, domains.count, "The seed of in-process HiGHS and of the starts of local solves."),
    "workers": Option(1, domains.positive_count, "The number of processes that search the tree."),
    "executor": Option(None, domains.executor, "An Executor or a Dask client to search on.", True),
    "smoothing": Option("entropy", _smoothing, "How smoothed_dinkelbach smooths the maximum.", True),
    "epsilon": Option(Default(1e-5), _epsilon, "The smoothing parameter. Unless given, it follows the gap."),
    "delta": Option(0.0, domains.tolerance, "The weaker stop of smoothed_dinkelbach."),
    "normalize": Option(False, domains.flag, "Whether smoothed_dinkelbach normalizes its steps."),
    "variant": Option("constrained", _variant, "The kind of subproblem in smoothed_dinkelbach."),
    "max_error": Option(None, domains.positive, "The error from which epsilon and delta follow.", True),
    "reduce_ranges": Option(True, domains.flag, "Whether range_reduction reduces ranges."),
}
OPTIONS = SETTINGS | {
    "time_limit": Option(None, domains.limit, "Seconds for the whole solve.", True),
    "tee": Option(False, _streams, "True, or the streams and loggers that get the log."),
    "logfile": Option(None, domains.path, "A file that gets the log.", True),
    "load_solutions": Option(True, domains.flag, "Whether to load the best point into the model."),
    "warmstart": Option(False, domains.flag, "Whether to start from the variables' current values."),
    "solutions": Option(
        1, domains.positive_count, "How many best solutions with different integers to find."
    ),
    "solution_gap": Option(
        None, domains.tolerance, "The share by which they may be worse than the best.", True
    ),
    "callback": Option(None, domains.function, "Called with a Progress after each step.", True),
    "lp_solver": Option(None, domains.solver, "The Pyomo solver for every LP and MILP.", True),
    "lp_options": Option(None, domains.mapping, "Options for the LP solver.", True),
    "nlp_solver": Option("auto", domains.solver, "The local NLP solver.", True),
    "nlp_options": Option(None, domains.mapping, "Options for the NLP solver.", True),
}
_GROUPS = ("options", "solver_options", "options_string")
# Pyomo's tools pass these to every solver. They concern files and writers, and fracopt has neither.
_IGNORED = frozenset(
    {"keepfiles", "solnfile", "solver_io", "suffixes", "report_timing", "executable", "validate"}
    | {"file_determinism", "io_options", "writer_config", "skip_trivial_constraints", "use_signal_handling"}
)


class FracOptConfig(BranchAndBoundConfig):
    """Pyomo's standard options, and those of `OPTIONS`."""

    def __init__(self, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        for name, option in OPTIONS.items():
            if name in self:
                del self[name]
            self.declare(name, ConfigValue(option.default, None, option.description))
        self.declare(
            "writer_config", ConfigDict(implicit=True, description="IDAES sets it. It has no effect.")
        )

    def __setitem__(self, name: str, value: Any) -> None:
        if name not in self:
            raise domains.unknown("option", name, [*self, "timelimit", "tol", "max_iter", "linear_solver"])
        try:
            super().__setitem__(name, value if isinstance(value, ConfigValue) else _converted(name, value))
        except ValueError as error:
            raise OptionError(f"Bad value for option '{name}': {error}") from None

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("_"):
            super().__setattr__(name, value)
        else:
            self[name] = value

    def apply(self, keywords: Mapping[str, Any]) -> None:
        """Set options. Those given by name override those in a group such as `options={...}`."""
        for group in _GROUPS:
            if keywords.get(group) is not None:
                self.apply(domains.mapping(keywords[group]))
        for name, value in keywords.items():
            if name == "timelimit" or name in ipopt_options.TIME_LIMITS:
                # Legacy callers pass None to say nothing, not to lift a limit.
                if value is not None:
                    self["time_limit"] = value
            elif name not in _GROUPS and name not in _IGNORED and name not in ipopt_options.WITHOUT_EFFECT:
                self[name] = value

    def merged(self, keywords: Mapping[str, Any]) -> "FracOptConfig":
        """A copy for one solve. It shares solver objects, callbacks and executors with this one."""
        config = self()
        config.apply(self.solver_options.value())
        config.apply(keywords)
        return config


def _converted(name: str, value: Any) -> Any:
    option = OPTIONS.get(name)
    if option is None:
        return value
    if option.optional and domains.is_none(value):
        return None
    return option.domain(option.default if value is None else value)
