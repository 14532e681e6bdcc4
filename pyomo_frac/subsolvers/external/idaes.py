"""The Ipopt that `idaes get-extensions` downloads. Importing idaes would reconfigure logging and PATH."""

import os
from pathlib import Path
from typing import Any

from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

_LIBRARY_PATHS = ("PATH",) if os.name == "nt" else ("LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH")


def binaries() -> Path:
    if "IDAES_DATA" in os.environ:
        return Path(os.environ["IDAES_DATA"], "bin")
    if os.name == "nt":
        return Path(os.environ.get("LOCALAPPDATA", ""), "idaes", "bin")
    return Path(os.path.expanduser("~"), ".idaes", "bin")


def library_paths(executable: str) -> dict[str, str]:
    """The environment variables by which an executable of IDAES finds the libraries beside it."""
    folder = binaries().resolve()
    if folder not in (Path(executable).parent.resolve(), Path(executable).resolve().parent):
        return {}
    return {name: os.pathsep.join(filter(None, [os.getenv(name), str(folder)])) for name in _LIBRARY_PATHS}


class IdaesIpopt(IPOPT):
    """Sets the library path for Ipopt's process alone."""

    def create_command_line(self, executable: str, problem_files: Any) -> Any:
        command = super().create_command_line(executable, problem_files)
        command.env.update(library_paths(executable))
        return command
