"""Reasons to doubt the edges, in words."""

from dopt._circuits.edges import EdgeInference
from dopt._diagnostics.notes import listed
from dopt._intake.labels import Channels
from dopt._model.model import Model


def edge_notes(model: Model, edges: EdgeInference, channels: Channels) -> list[str]:
    units, found = channels.of_units(model), []
    if edges.caution is None:
        found.append("The edges were not checked against residuals: too few steps are recorded.")
    elif (off := edges.distrusted).any():
        found.append(
            f"The residuals of {listed(units, off)} are too correlated, uneven or heavy-tailed for "
            "the model. Calls of edges into them are cautious, and their false discovery rate is "
            "not to be trusted."
        )
    if edges.crowded.any():
        found.append(
            f"More connections into {listed(units, edges.crowded)} are probable than sparse "
            "inference has room for, and it takes the weights of the rest as 0."
        )
    return found
