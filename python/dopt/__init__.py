"""Identify a noisy recurrent network by choosing the most informative stimulus at every step."""

from dopt import plots
from dopt._backend import VERSION as __version__
from dopt._backend import build_info
from dopt._compare import Comparison, compare
from dopt._domains import Ball, Box, Candidates, Sparse
from dopt._experiment import Experiment
from dopt._fit import fit, fit_trials
from dopt._model import Model, Weights
from dopt._network import Network
from dopt._nonlinearities import Exp, Identity, LeakyReLU, Logistic, Nonlinearity, Softplus, Tanh
from dopt._order import OrderSelection, select_order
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
