"""How complete a map of inputs is, and when its model is the wrong one."""

from collections.abc import Iterator

import numpy as np

from dopt._circuits.edges import EdgeInference
from dopt._diagnostics.examination import Examination
from dopt._diagnostics.notes import listed

_UNDERPOWERED = 0.3  # the share of the inputs that is still unfound


def unfound(edges: EdgeInference, fdr: float) -> float:
    """The expected number of inputs that are not called."""
    return float(edges.split(edges.probability).B[~edges.calls(fdr).B].sum())


def map_notes(case: Examination, edges: EdgeInference, fdr: float) -> Iterator[str]:
    missed, expected = unfound(edges, fdr), edges.split(edges.probability).B.sum()
    if missed > max(_UNDERPOWERED * expected, 1):
        yield (
            f"The map is underpowered: about {missed:.0f} of some {expected:.0f} inputs are still "
            "unfound, so a cell that is not called may well be connected. Record more trials."
        )
    if not case.model.intercept:
        yield "A baseline would pass for inputs. Unless it was subtracted, pass intercept=True."
    is_whole = len(case.steps.inputs) >= case.support.rows_in_memory()
    if is_whole and (unlit := ~np.any(case.steps.inputs > 0, axis=0)).any():
        yield f"Not determined by the data: {listed(case.inputs, unlit)}, which were never lit."
