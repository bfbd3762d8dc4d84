"""Identify a noisy recurrent network by choosing the most informative stimulus at every step."""

import importlib as _importlib
import typing as _typing

from dopt._base.backend import VERSION as __version__
from dopt._base.backend import build_info
from dopt._circuits.edges import Edges
from dopt._design.domains import Ball, Box, Candidates, Sparse
from dopt._design.goals import FrequencyBand, SetPointResponse, Simulation, StepResponse
from dopt._design.limits import ResponseLimits
from dopt._design.solvers import Solution, maximize_quadratic, minimize_quadratic
from dopt._design.strategies import (
    Context,
    Infomax,
    LookAhead,
    NoiseInfomax,
    RandomSwitching,
    RandomVertex,
    Strategy,
    TauInfomax,
    TauZero,
    Uniform,
    Zero,
)
from dopt._loop.experiment import Experiment
from dopt._model.features import Features, Polynomial
from dopt._model.model import Model, Weights
from dopt._model.network import Network
from dopt._model.nonlinearities import (
    Exp,
    Identity,
    LeakyReLU,
    Logistic,
    Nonlinearity,
    Softplus,
    Tanh,
)
from dopt._model.posterior import Posterior, Prediction
from dopt._model.priors import TunedPrior
from dopt._model.sparse_prior import SparsePrior
from dopt._model.unit_posterior import UnitPosterior
from dopt._moved import answer_to_old_paths as _answer_to_old_paths
from dopt._plants.responses import Response
from dopt._results.result import Result

if _typing.TYPE_CHECKING:
    from dopt import plots
    from dopt._fitting.fit import fit, fit_trials
    from dopt._fitting.order import OrderSelection, select_order
    from dopt._fitting.plant import fit_plant
    from dopt._loop.compare import compare
    from dopt._loop.comparison import Comparison
    from dopt._results.refined import Refined
else:
    # What a closed loop does not need is loaded on first use, which keeps the import short.
    _LAZY = {
        "_loop.compare": ("Comparison", "compare"),
        "_fitting.fit": ("fit", "fit_trials"),
        "_fitting.plant": ("fit_plant",),
        "_fitting.order": ("OrderSelection", "select_order"),
        "_results.refined": ("Refined",),
    }

    def __getattr__(name: str) -> object:
        if name == "plots":
            return _importlib.import_module("dopt.plots")
        for path, names in _LAZY.items():
            if name in names:
                module = _importlib.import_module(f"dopt.{path}")
                _publish({name: getattr(module, name) for name in names})
                return globals()[name]
        raise AttributeError(f"module 'dopt' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "Ball",
    "Box",
    "Candidates",
    "Comparison",
    "Context",
    "Edges",
    "Exp",
    "Experiment",
    "Features",
    "FrequencyBand",
    "Identity",
    "Infomax",
    "LeakyReLU",
    "Logistic",
    "LookAhead",
    "Model",
    "Network",
    "NoiseInfomax",
    "Nonlinearity",
    "OrderSelection",
    "Polynomial",
    "Posterior",
    "Prediction",
    "RandomSwitching",
    "RandomVertex",
    "Refined",
    "Response",
    "ResponseLimits",
    "Result",
    "SetPointResponse",
    "Simulation",
    "Softplus",
    "Solution",
    "Sparse",
    "SparsePrior",
    "StepResponse",
    "Strategy",
    "Tanh",
    "TauInfomax",
    "TauZero",
    "TunedPrior",
    "Uniform",
    "UnitPosterior",
    "Weights",
    "Zero",
    "__version__",
    "build_info",
    "compare",
    "fit",
    "fit_plant",
    "fit_trials",
    "maximize_quadratic",
    "minimize_quadratic",
    "plots",
    "select_order",
]


def _publish(members: dict[str, _typing.Any]) -> None:
    """Have them report and pickle as ``dopt.Name``, so that the folders inside can change."""
    globals().update(members)
    for member in members.values():
        member.__module__ = "dopt"


_publish({name: value for name, value in globals().items() if name in __all__ and callable(value)})
_answer_to_old_paths(__all__)
