"""The rule that every solver runs under.

It gets the loosest of its tolerances that counts, the faster of one and two threads, and the best
of several runs. A run is cut at 40 s, and no tighter tolerance follows a miss that took over 13 s.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from checker import Array, Score
from records import Entry, Record, Run
from workers import SolverError, Worker

CUT = 40.0
SLOW_MISS = 13.0

# Runs shorter than this are never capped, and are repeated with both thread counts.
QUICK = 1.0


@dataclass(frozen=True)
class Trial:
    """One solver on one instance."""

    solver: str
    worker: Worker
    record: Record
    score: Callable[[Array], Score]

    def attempt(self, tolerance: float, threads: int, limit: float) -> Run | None:
        """Makes a run and prints it. `None` if it was cut."""
        label = f"  {self.solver:16} tolerance {tolerance:.0e}, threads {threads}:"
        answer = self.worker.solve(tolerance, threads, limit)
        if answer is None or answer.seconds > limit:
            print(f"{label} cut at {limit:.3g} s", flush=True)
            return None
        run = Run(tolerance, threads, answer.seconds, self.score(answer.point))
        self.record.note(run.score)
        print(
            f"{label} {run.seconds:8.4f} s, error {self.record.error(run.score):.0e},",
            f"violation {run.score.violation:.0e},",
            "counts" if self.record.counts(run) else "misses",
            *(answer.details.get(key, "") for key in ("status", "method", "iterations")),
            flush=True,
        )
        return run

    def reference(self, tolerance: float, threads: int) -> None:
        """A run that serves only the best known objective."""
        try:
            self.attempt(tolerance, threads, CUT)
        except SolverError as error:
            print(f"  {self.solver:16} failed: {error}")
        finally:
            self.worker.close()

    def compete(
        self, tolerances: Sequence[float], threads: tuple[int, int], repeats: int, cap: float
    ) -> None:
        """Replaces the solver's entry in the record. Runs end at `cap` seconds."""
        entry = self.record.entries[self.solver] = Entry()
        limit = min(CUT, max(QUICK, cap))
        try:
            first = self.search(entry, tolerances, threads[0], limit)
            if first is not None:
                self.improve(entry, first, threads[1], repeats)
        except SolverError as error:
            print(f"  {self.solver:16} failed: {error}")
        finally:
            self.worker.close()

    def search(
        self, entry: Entry, tolerances: Sequence[float], threads: int, limit: float
    ) -> Run | None:
        """The first run that counts, from loose to tight."""
        for tolerance in tolerances:
            run = self.attempt(tolerance, threads, limit)
            if run is None:
                entry.capped_at = limit if limit < CUT else None
                return None
            entry.runs.append(run)
            if self.record.counts(run):
                return run
            if run.seconds > SLOW_MISS:
                return None
        return None

    def improve(self, entry: Entry, first: Run, other_threads: int, repeats: int) -> None:
        best = first

        def again(threads: int) -> None:
            nonlocal best
            # A run that is already slower than the best cannot change the result.
            run = self.attempt(first.tolerance, threads, max(QUICK, best.seconds))
            if run is not None:
                entry.runs.append(run)
                if self.record.counts(run) and run.seconds < best.seconds:
                    best = run

        again(other_threads)
        for _ in range(repeats - 1):
            for threads in (1, 2) if best.seconds < QUICK else (best.threads,):
                again(threads)
