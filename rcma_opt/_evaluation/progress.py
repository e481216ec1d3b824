"""The progress bar."""

import math
import time
from typing import Any

from rcma_opt._run.front.judge import FrontJudge
from rcma_opt._run.run import Run

REDRAW = 0.1  # Seconds.


class Bar:
    """The line on the screen, which a run may take over from the work before it."""

    def __init__(self, **settings: Any) -> None:
        from tqdm.auto import tqdm  # Slow to import in a notebook.

        self.line = tqdm(unit="eval", smoothing=0, **settings)


class Progress:
    """Evaluations, the best value or the front's size, and the time to a limit."""

    def __init__(self, run: Run, bar: bool | Bar) -> None:
        self.run, self.ledger = run, run.ledger
        self.due, self.earlier = 0.0, 0
        if isinstance(bar, Bar):
            self.earlier = bar.line.n
        else:
            bar = Bar(total=self._total(), initial=run.ledger.nfev)
        self.bar = bar.line
        self.bar.mininterval = self.bar.miniters = 0
        self.bar.dynamic_miniters = False

    def update(self) -> None:
        """Redraw, unless that has just been done."""
        if time.monotonic() >= self.due:
            self._draw(self._total())

    def close(self, finished: bool) -> None:
        """Leave the final figures, on a full bar if the run was not cut short."""
        self._draw(self.ledger.nfev if finished else self._total(), False)
        self.bar.close()

    def _draw(self, total: int | None, in_passing: bool = True) -> None:
        best = self.run.engine.incumbent
        violation = best.evaluation.violation
        sign = outputs.sign if (outputs := self.run.problem.outputs) else 1
        name = "violation" if violation else "best"
        shown = f"{name}={violation or sign * best.value():.6g}"
        if isinstance(judge := self.run.engine.judge, FrontJudge) and not violation:
            shown = f"front={len(judge.front(self.ledger, in_passing))}"
        self.bar.set_postfix_str(shown, False)
        self.bar.total = total = total and total + self.earlier
        if total and hasattr(self.bar, "container"):  # A widget keeps its own total.
            self.bar.container.children[1].max = total
        self.bar.update(self.earlier + self.ledger.nfev - self.bar.n)
        self.due = time.monotonic() + REDRAW

    def _total(self) -> int | None:
        ledger, limits = self.ledger, self.run.limits
        trials = limits.most_trials()
        total = min(limits.maxfev, trials)
        if ledger.nfev and ledger.told:  # Assume that the run goes on as it began.
            total = min(
                limits.maxfev,
                ledger.nfev * trials / ledger.told,
                ledger.nfev * limits.maxtime / max(limits.elapsed(), 1e-9),
            )
        return max(round(total), ledger.nfev) if total < math.inf else None
