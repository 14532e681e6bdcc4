"""Imports POUNCE without its log, which ignores `print_level` and is set up once, on import."""

import importlib
import os
import threading
from types import ModuleType

_lock = threading.Lock()


def import_silenced(name: str) -> ModuleType:
    """Import a module that loads POUNCE. A `RUST_LOG` of the user's own stays in force."""
    with _lock:
        is_set = "RUST_LOG" in os.environ
        os.environ.setdefault("RUST_LOG", "off")
        try:
            return importlib.import_module(name)
        finally:
            if not is_set:
                os.environ.pop("RUST_LOG", None)
