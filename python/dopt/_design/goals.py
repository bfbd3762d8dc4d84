"""What the user wants to know. Each goal's error is a response's expected squared error."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from dopt._base import checks
from dopt._base.backend import core
from dopt._base.settings import Setting, saved, setting
from dopt._intake import arrays
from dopt._intake.parameters import Labelled, frozen
from dopt._model.model import Model, build_model, has_features, require_linear

_LONGEST = 20_000  # steps; the work grows with their square


class Goal(Setting, ABC):
    """A response to be learned."""

    @abstractmethod
    def _build(self, model: Model) -> core.Goal: ...


@saved
@setting(frozen=True)
class StepResponse(Goal):
    """The response to a unit step on each input, summed over the steps, units and inputs.

    In a model with features it is the response to steps between levels across the whole domain.

    Parameters
    ----------
    steps : int
        Roughly how long the plant takes to settle.
    """

    steps: int

    def __post_init__(self) -> None:
        self._set(steps=checks.count("steps", self.steps, 1, _LONGEST))

    def _build(self, model: Model) -> core.Goal:
        _require_room(model, self.steps, model.n_inputs)
        return core.Goal.steps(build_model(model), self.steps)


@saved
@setting(frozen=True)
class SetPointResponse(Goal):
    """The response to the moves that step one unit at a time, as a multivariable controller makes.

    The moves follow the estimated gains and their uncertainty, so a test goes on along a weak
    direction, such as a distillation column has, until that is known.

    Parameters
    ----------
    steps : int
        Roughly how long the plant takes to settle. A unit that integrates counts by its rise then.
    """

    steps: int

    def __post_init__(self) -> None:
        self._set(steps=checks.count("steps", self.steps, 1, _LONGEST))

    def _build(self, model: Model) -> core.Goal:
        require_linear("SetPointResponse", model)
        _require_room(model, self.steps, model.n_units)
        return core.Goal.set_points(build_model(model), self.steps)


@saved
@setting(frozen=True)
class FrequencyBand(Goal):
    """A linear model's frequency response, summed over units and inputs, averaged over a band.

    Parameters
    ----------
    low, high : float
        In cycles a step, from 0 to 0.5: hertz times the time of one step.
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        low, high = checks.real("low", self.low), checks.real("high", self.high)
        if not 0 <= low < high <= 0.5:
            raise ValueError(
                "low and high must be in cycles a step (hertz times the time of a step), with "
                f"0 <= low < high <= 0.5, got {low} and {high}"
            )
        self._set(low=low, high=high)

    def _build(self, model: Model) -> core.Goal:
        require_linear("FrequencyBand", model)
        return core.Goal.band(build_model(model), self.low, self.high)


@saved
@setting(frozen=True)
class Simulation(Goal, Labelled):
    """The change in the responses that these inputs cause, summed over the steps and units.

    Parameters
    ----------
    inputs : array_like or table, shape (steps, n_inputs)
        As changes from the operating point: the plant is taken to have had zeros before. In a
        model with features they are the levels themselves, and the first has long been held.
    """

    inputs: ArrayLike
    _differences = ("inputs",)

    def __post_init__(self) -> None:
        self._read_channels("inputs", across=False)
        inputs = arrays.finite("inputs", self.inputs)
        inputs = inputs[:, None] if inputs.ndim == 1 else inputs
        if inputs.ndim != 2 or len(inputs) > _LONGEST:
            raise ValueError(
                f"inputs must have shape (steps, n_inputs), with at most {_LONGEST} steps, got "
                f"{inputs.shape}"
            )
        if not inputs.any():
            raise ValueError("inputs must not be all zero, since they would cause no response")
        self._set(inputs=frozen(inputs))

    def _build(self, model: Model) -> core.Goal:
        inputs = arrays.rows("the goal's inputs", np.asarray(self.inputs), model.n_inputs)
        _require_room(model, len(inputs), 1)
        return core.Goal.simulation(build_model(model), inputs)


def _require_room(model: Model, steps: int, simulations: int) -> None:
    per_step = (simulations + 2) * model.n_regressors + model.n_units**2
    if has_features(model):  # a dozen levels for each input, and a sensitivity for each lag
        per_step *= 24
        checks.affordable("a goal", model.n_regressors * (model.unit_lags + 1) * model.n_units**2)
    checks.affordable(f"a goal of {steps} steps", 3 * steps * per_step)


def checked_goal(goal: object) -> Goal | None:
    if goal is not None and not isinstance(goal, Goal):
        raise TypeError(
            "goal must be a StepResponse, FrequencyBand or Simulation, a SetPointResponse, or "
            f"None, got {goal!r}"
        )
    return goal


def build_goal(goal: Goal | None, model: Model) -> core.Goal | None:
    return None if goal is None else goal._build(model)
