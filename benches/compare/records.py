"""What is known of one instance: its best objective and each solver's runs, kept in a file."""

import json
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from checker import Score

# A run counts within this of the best known objective, relative, and under this violation.
ACCURACY = 1e-6

# A point that is merely feasible enough to count can lie well below the optimum, so only points
# under this violation set the best known objective.
FEASIBLE = 1e-10

# Tells the times of this process from saved ones, which were taken under another load.
INVOCATION = time.time()


@dataclass(frozen=True)
class Run:
    tolerance: float
    threads: int
    seconds: float
    score: Score


@dataclass
class Entry:
    """A solver's runs, and the time at which it was given up for being slower than others."""

    runs: list[Run] = field(default_factory=list)
    capped_at: float | None = None
    invocation: float = INVOCATION


@dataclass
class Record:
    checksum: int
    best: Score | None = None
    # Whether a peer and geno have had their tries at the best known objective.
    referenced: bool = False
    entries: dict[str, Entry] = field(default_factory=dict)

    @staticmethod
    def load(path: Path) -> "Record":
        saved = json.loads(path.read_text())
        entries = {
            solver: Entry(
                [Run(**run | {"score": Score(**run["score"])}) for run in entry["runs"]],
                entry["capped_at"],
                entry["invocation"],
            )
            for solver, entry in saved["entries"].items()
        }
        best = Score(**saved["best"]) if saved["best"] else None
        return Record(saved["checksum"], best, saved["referenced"], entries)

    def save(self, path: Path) -> None:
        path.write_text(json.dumps(asdict(self), indent=1))

    def note(self, score: Score) -> None:
        """Takes a point into account for the best known objective."""
        if not (np.isfinite(score.objectives).all() and score.violation < ACCURACY):
            return
        best = self.best
        if best is None or best.violation > max(score.violation, FEASIBLE):
            self.best = score
        elif score.violation <= FEASIBLE:
            self.best = Score(np.minimum(best.objectives, score.objectives).tolist(), FEASIBLE)

    def error(self, score: Score) -> float:
        if self.best is None:
            return np.inf
        return float(np.max(abs(np.divide(score.objectives, self.best.objectives) - 1)))

    def counts(self, run: Run) -> bool:
        return self.error(run.score) <= ACCURACY and run.score.violation < ACCURACY

    def fastest(self, solver: str) -> Run | None:
        runs = self.entries.get(solver, Entry()).runs
        return min(filter(self.counts, runs), key=lambda run: run.seconds, default=None)

    def times(self) -> dict[str, float]:
        """The seconds of each solver that has a run that counts."""
        return {solver: run.seconds for solver in self.entries if (run := self.fastest(solver))}

    def fastest_peer(self, *but: str) -> tuple[float, str] | None:
        """The seconds and the name of the fastest solver that is not geno."""
        times = self.times().items()
        return min(((t, name) for name, t in times if name not in ("geno", *but)), default=None)
