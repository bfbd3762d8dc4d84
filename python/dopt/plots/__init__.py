"""Pictures of results and comparisons. They need matplotlib, the ``plot`` extra.

Each function draws on the axes passed as `ax`, or on a new figure, and returns those axes.
"""

from dopt.plots._records import predictions, residuals, traces
from dopt.plots._responses import frequency_response, impulse_response, steady_state, step_response
from dopt.plots._studies import learning_curves
from dopt.plots._wiring import weights

__all__ = [
    "frequency_response",
    "impulse_response",
    "learning_curves",
    "predictions",
    "residuals",
    "steady_state",
    "step_response",
    "traces",
    "weights",
]

for _name in __all__:
    globals()[_name].__module__ = __name__
