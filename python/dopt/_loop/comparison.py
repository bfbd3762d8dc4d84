"""What a simulated study found."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dopt._base import checks
from dopt._base.report import Report
from dopt._base.typing import Array
from dopt._model.posterior import t_interval


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The answer of `compare`.

    Attributes
    ----------
    weight_error : dict of ndarray, shape (runs, steps)
        By strategy, the squared error ‖M - A‖² of all the weights after each step.
    noise_error : dict of ndarray, shape (runs, steps)
        By strategy, the squared error ‖ê - e‖² of each step's noise, with ê = 0 on an unused step.
    goal_error : dict of ndarray, shape (runs, steps), or None
        By strategy, the squared error of the goal's response after each step, if there is a goal.
    """

    weight_error: dict[str, Array]
    noise_error: dict[str, Array]
    goal_error: dict[str, Array] | None = None

    def band(
        self, name: str, level: float = 0.95, *, of: str | None = None
    ) -> tuple[Array, Array, Array]:
        """Return a strategy's typical error, the geometric mean over runs, and its uncertainty.

        Parameters
        ----------
        name : str
        level : float
        of : {"weight", "noise", "goal"}, optional
            By default the goal if there is one, and else the weights.

        Returns
        -------
        low, typical, high : ndarray, shape (steps,)
            The confidence band is Student's, on the logarithm; after a single run it is NaN.
        """
        errors = self._errors(of)
        if name not in errors:
            raise ValueError(f"name must be one of {tuple(errors)}, got {name!r}")
        logs = np.log(np.maximum(errors[name], np.finfo(float).tiny))
        runs, center = len(logs), logs.mean(axis=0)
        spread = logs.std(axis=0, ddof=1) if runs > 1 else np.full_like(center, np.nan)
        low, high = t_interval(center, spread / np.sqrt(runs), runs - 1, level)
        with np.errstate(over="ignore"):
            return np.exp(low), np.exp(center), np.exp(high)

    def trials_needed(self, error: float, *, of: str | None = None) -> dict[str, int | None]:
        """Return, by strategy, the steps from which its typical error stays at or below `error`.

        It is None for a strategy that did not get there within the study.
        """
        error = checks.positive("error", error)
        needed: dict[str, int | None] = {}
        for name in self._errors(of):
            above = self.band(name, of=of)[1] > error
            needed[name] = None if above[-1] else int(np.flatnonzero(above).max(initial=-1)) + 2
        return needed

    def _errors(self, of: str | None) -> dict[str, Array]:
        errors: dict[str, Array] = getattr(self, f"{kind_of_error(self, of)}_error")
        return errors

    def _report(self) -> Report:
        runs, steps = next(iter(self.weight_error.values())).shape
        finals = {name: [end[-1] for end in self.band(name)] for name in self.weight_error}
        target = sorted(typical for _, typical, _ in finals.values())[len(finals) // 2]
        needed = self.trials_needed(target)
        rows = [
            (
                str(name),
                f"{typical:.3g}",
                f"{low:.3g} to {high:.3g}" if runs > 1 else "-",
                f"{needed[name] or '-'}",
                f"{late_noise_error(self, name):.3g}",
            )
            for name, (low, typical, high) in finals.items()
        ]
        kind = kind_of_error(self, None)
        header = ("strategy", f"{kind} error", "95% band", f"steps to {target:.3g}", "noise error")
        subject = "weights" if kind == "weight" else "goal"
        facts = [f"Squared errors: of the {subject} at the end, of the noise in the last quarter."]
        return Report(f"Runs: {runs}. Steps in each: {steps}.", facts, header, rows)

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def kind_of_error(study: Comparison, of: str | None) -> str:
    kinds = ("weight", "noise") if study.goal_error is None else ("goal", "weight", "noise")
    return kinds[0] if of is None else checks.one_of("of", of, kinds)


def late_noise_error(study: Comparison, name: str) -> float:
    """The mean over all runs and the last quarter of the steps."""
    errors = study.noise_error[name]
    return float(errors[:, errors.shape[1] * 3 // 4 :].mean())
