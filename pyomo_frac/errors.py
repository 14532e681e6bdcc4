"""The errors that users can catch."""


class FracoptError(Exception):
    """Base class of every error that pyomo_frac raises on purpose."""


class ModelError(FracoptError):
    """The model cannot be solved or rewritten as it stands."""


class DenominatorError(ModelError):
    """A denominator takes both signs on the feasible region."""


class OptionError(FracoptError, ValueError):
    """An option is unknown or has a bad value."""


class MethodError(FracoptError):
    """The model is outside the class of the method that was asked for."""


class SubsolverError(FracoptError):
    """A subsolver is missing, or lacks something that the method needs."""
