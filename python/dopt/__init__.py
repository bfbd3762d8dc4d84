"""Identify a noisy recurrent network by choosing the most informative stimulus at every step."""

import importlib as _importlib
import typing as _typing

from dopt._backend import VERSION as __version__
from dopt._backend import build_info
from dopt._domains import Ball, Box, Candidates, Sparse
from dopt._experiment import Experiment
from dopt._model import Model, Weights
from dopt._network import Network
from dopt._nonlinearities import Exp, Identity, LeakyReLU, Logistic, Nonlinearity, Softplus, Tanh
from dopt._posterior import Posterior, Prediction
from dopt._result import Result
from dopt._solvers import Solution, maximize_quadratic, minimize_quadratic
from dopt._strategies import (
    Context,
    Infomax,
    LookAhead,
    NoiseInfomax,
    RandomVertex,
    Strategy,
    TauInfomax,
    TauZero,
    Uniform,
    Zero,
)

if _typing.TYPE_CHECKING:
    from dopt import plots
    from dopt._compare import Comparison, compare
    from dopt._fit import fit, fit_trials
    from dopt._order import OrderSelection, select_order
else:
    # What a closed loop does not need is loaded on first use, which keeps the import short.
    _MODULE_OF = {
        **dict.fromkeys(("Comparison", "compare"), "_compare"),
        **dict.fromkeys(("fit", "fit_trials"), "_fit"),
        **dict.fromkeys(("OrderSelection", "select_order"), "_order"),
        "plots": "plots",
    }

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'dopt' has no attribute {name!r}")
        module = _importlib.import_module(f"dopt.{_MODULE_OF[name]}")
        return getattr(module, name, module)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "Ball",
    "Box",
    "Candidates",
    "Comparison",
    "Context",
    "Exp",
    "Experiment",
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
    "Posterior",
    "Prediction",
    "RandomVertex",
    "Result",
    "Softplus",
    "Solution",
    "Sparse",
    "Strategy",
    "Tanh",
    "TauInfomax",
    "TauZero",
    "Uniform",
    "Weights",
    "Zero",
    "__version__",
    "build_info",
    "compare",
    "fit",
    "fit_trials",
    "maximize_quadratic",
    "minimize_quadratic",
    "plots",
    "select_order",
]
