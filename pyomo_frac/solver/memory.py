"""What a solver keeps of its last solve, so that the next one of the same model is cheap."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

from pyomo_frac.core.arrays import Floats
from pyomo_frac.reading.reader import Reader
from pyomo_frac.reading.reading import Reading

# A smaller model gains nothing from the last point, and without it every solve runs the same way.
_LEAST_VARIABLES_FOR_START = 100


class Memory:
    def __init__(self) -> None:
        self.reader = Reader()
        self._variables: list[Any] = []
        self._point: Floats | None = None

    def keep(self, reading: Reading, point: Floats | None) -> None:
        self._variables, self._point = reading.variables, point

    def start_for(self, reading: Reading) -> Floats | None:
        """The last best point, if it has the same variables. It may no longer be feasible."""
        if len(reading.variables) < _LEAST_VARIABLES_FOR_START:
            return None
        return self._point if list(map(id, reading.variables)) == list(map(id, self._variables)) else None


_lock = threading.Lock()
#: For each solver, its last model and what is known of it. Neither is kept alive by that.
_memories: WeakKeyDictionary[Any, WeakKeyDictionary[Any, Memory]] = WeakKeyDictionary()


@contextmanager
def memory_of(solver: Any, model: Any) -> Iterator[Memory]:
    """Borrow the memory. Another thread, or a solve after an error, starts without one."""
    with _lock:
        memory = _memories.pop(solver, {}).get(model) if hasattr(model, "collect_ctypes") else None
    memory = memory or Memory()
    yield memory
    with _lock:
        _memories[solver] = WeakKeyDictionary({model: memory})
