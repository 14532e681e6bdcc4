"""The stored results: one JSON file a suite, as `python -m benchmarks --json` writes them."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parents[1] / "results"


@dataclass(frozen=True)
class Row:
    """One instance. A solver that proved nothing counts at its limit."""

    record: dict[str, Any]

    @property
    def suite(self) -> str:
        return self.record["suite"]

    @property
    def name(self) -> str:
        """Without the seed."""
        return self.record["instance"].partition(" seed ")[0]

    @property
    def ours(self) -> dict[str, Any]:
        return self.record["fracopt"]

    @property
    def peer(self) -> dict[str, Any] | None:
        """None also where the peer crashed, which may be the harness's fault."""
        found = self.record.get("by_hand") or self.record["scip"]
        return found if found and found["counted_seconds"] is not None else None

    @property
    def is_proved(self) -> bool:
        return self.ours["status"] == "optimal"

    @property
    def peer_proved(self) -> bool:
        return self.peer is not None and self.peer["status"] == "optimal"

    @property
    def seconds(self) -> float:
        return self.ours["seconds"] if self.is_proved else self.record["limit"]

    @property
    def speed_up(self) -> float:
        return self.peer["counted_seconds"] / self.seconds


def read(folder: Path, suite: str) -> dict[str, Any]:
    file = folder / f"{suite}.json"
    return json.loads(file.read_text()) if file.exists() else {"environment": None, "rows": []}


def write(folder: Path, suite: str, saved: dict[str, Any]) -> None:
    """One line a row, so that a new run makes a readable diff."""
    rows = ",\n".join(json.dumps(row) for row in saved["rows"])
    folder.mkdir(exist_ok=True)
    text = f'{{"environment": {json.dumps(saved["environment"])}, "rows": [\n{rows}\n]}}\n'
    (folder / f"{suite}.json").write_text(text)
