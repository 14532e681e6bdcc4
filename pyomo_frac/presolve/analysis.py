"""The result of looking for a structure that a problem may not have."""

from dataclasses import dataclass
from typing import Generic, TypeVar

Structure = TypeVar("Structure")


@dataclass(frozen=True)
class Analysis(Generic[Structure]):
    """Either what was `found`, or the `objection`: the assumption that fails, in the user's words."""

    found: Structure | None = None
    objection: str | None = None

    @property
    def structure(self) -> Structure:
        """What was found, for a caller that knows there is no objection."""
        assert self.found is not None, self.objection
        return self.found
