"""What a result and its refinement have in common."""

from abc import ABC, abstractmethod
from typing import Any

from numpy.typing import ArrayLike

from dopt._base.typing import Array
from dopt._intake.labels import Channels
from dopt._intake.trials import Recording
from dopt._model.alignment import intake_for
from dopt._model.model import Model
from dopt._plants.system import System


class Identified(ABC):
    """All that the plots of responses and predictions need."""

    def __init__(self, model: Model, channels: Channels) -> None:
        self._channels = channels
        self.model = model
        self.unit_names = channels.of_units(model)
        self.input_names = channels.of_inputs(model)

    @abstractmethod
    def predict(self, inputs: ArrayLike | None, responses: ArrayLike) -> Array: ...

    @abstractmethod
    def predict_interval(
        self, inputs: ArrayLike | None, responses: ArrayLike, level: float
    ) -> tuple[Array, Array]: ...

    @property
    @abstractmethod
    def _is_live(self) -> bool:
        """Whether the data came from an Experiment."""

    @abstractmethod
    def _system(self) -> System: ...

    def _system_at(self, operating_point: Any) -> System:
        """A linear plant is the same everywhere."""
        return self._system()


def checked_result(result: object) -> Identified:
    if not isinstance(result, Identified):
        raise TypeError(f"result must be a Result or a Refined, got {type(result).__name__}")
    return result


def channels_of(result: Identified) -> Channels:
    return result._channels


def is_read_after(result: Identified) -> bool:
    """The clock of tables and plots: whether a row's response came a step after its input.

    An Experiment's does. So does that of a recording in which an input acts on its own row.
    """
    return result._is_live or result.model.input_delay == 0


def system_of(result: Identified, operating_point: Any = None) -> System:
    return result._system_at(operating_point)


def recording_for(result: Identified, inputs: Any, responses: Any, use_index: bool) -> Recording:
    """Other data, in the result's order of channels and its measures."""
    return intake_for(result.model, result._channels, use_index).recording(inputs, responses)
