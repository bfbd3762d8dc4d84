"""What is known about each step of an experiment or a recording."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dopt._base.alerts import warn
from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._model.log import Log, Status
from dopt._model.model import Model, build_model, has_features, memory
from dopt._model.posterior import Posterior, compiled
from dopt._record.provenance import Provenance

_PLAIN = Provenance()


@dataclass(frozen=True, eq=False)
class Steps:
    """The recorded steps, and counts of all steps by Status, recorded or not."""

    inputs: Array
    responses: Array
    status: NDArray[np.uint8]
    trial: NDArray[np.intp]
    counts: Sequence[int]
    source: Log | Callable[[], Log]
    forgets: bool = False
    remarks: tuple[str, ...] = ()  # the intake's and the guard's
    provenance: Provenance = _PLAIN

    def __setstate__(self, state: dict[str, Any]) -> None:
        renamed = {"conduct": "provenance"}  # since 0.2.0
        vars(self).update({renamed.get(name, name): value for name, value in state.items()})

    @classmethod
    def of_experiment(
        cls,
        model: Model,
        rows: Array,
        counts: Sequence[int],
        forgets: bool,
        remarks: tuple[str, ...],
    ) -> "Steps":
        log = Log(rows, model.n_inputs, model.n_units)
        status, trial = log["status"].astype(np.uint8), log["trial"].astype(np.intp)
        return cls(log.inputs, log.responses, status, trial, counts, log, forgets, remarks)

    @classmethod
    def of_recording(
        cls,
        model: Model,
        prior: Posterior,
        inputs: Array,
        responses: Array,
        status: NDArray[np.uint8],
        trial: NDArray[np.intp],
        remarks: tuple[str, ...],
    ) -> "Steps":
        counts = [int(np.count_nonzero(status == kind)) for kind in Status]
        replay = partial(replayed, model, prior, inputs, responses, trial)
        return cls(inputs, responses, status, trial, counts, replay, remarks=remarks)

    @cached_property
    def log(self) -> Log:
        """For a recording this takes a pass step by step, so it waits until it is needed."""
        return self.source() if callable(self.source) else self.source

    @property
    def numbers(self) -> range:
        """Of the recorded steps, which in a bounded record are the latest."""
        return range(sum(self.counts) - len(self.status), sum(self.counts))

    def typical_history(self, model: Model) -> tuple[Array, Array] | None:
        """The mean stimulus and response, held. Features mean little far from there."""
        whole = np.isfinite(self.responses).all(axis=1)
        if not (has_features(model) and whole.any()):
            return None
        held = memory(model) + 1, 1
        return np.tile(self.inputs[whole].mean(0), held), np.tile(
            self.responses[whole].mean(0), held
        )

    def innovations(self) -> Array:
        """ε / √s, which under the model is white noise of covariance V; NaN where unused."""
        return np.asarray(self.log.noise * np.sqrt(1 + self.log["leverage"])[:, None])


def replayed(
    model: Model, prior: Posterior, inputs: Array, responses: Array, trial: NDArray[np.intp]
) -> Log:
    built = build_model(model)
    learner = core.Learner(built, core.ExactBelief(built, compiled(prior)))
    return replayed_by(learner, model, inputs, responses, trial)


def replayed_by(
    learner: core.Learner, model: Model, inputs: Array, responses: Array, trial: NDArray[np.intp]
) -> Log:
    starts = np.flatnonzero(np.diff(trial)) + 1
    for part in zip(np.split(inputs, starts), np.split(responses, starts), strict=True):
        learner.new_trial()
        learner.read(*part, 0)
    return Log(learner.log(), model.n_inputs, model.n_units)


def warn_of_edge() -> None:
    warn(
        "a response is on the edge of the nonlinearity's range, where it cannot be inverted. Such "
        "steps are skipped and counted in the summary; many of them bias the fit",
        RuntimeWarning,
    )
