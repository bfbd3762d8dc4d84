"""What was set aside before the edges were called, and reasons to doubt them, in words."""

from dopt._circuits.edges import EdgeInference, Findings
from dopt._diagnostics.notes import listed
from dopt._intake.labels import Channels
from dopt._model.model import Model

_ALARMING_INFLATION = 1.25  # of the absent connections' variance: a misfit beyond chance
_ALARMING_KURTOSIS = 4.5  # that of normal noise is 3


def set_aside(found: Findings | None) -> list[str]:
    """A fact for the summary of a circuit, if there is any."""
    if found is None or not found.any:
        return []
    factors = "1 factor" if found.factors == 1 else f"{found.factors} factors"
    periods = ", ".join(f"{period:.3g}" for period in found.periods)
    parts = {
        "slow drift, such as bleaching": found.drift,
        f"a shared rhythm with a period of {periods} steps": bool(periods),
        f"{factors} shared by many cells, such as a brain state or an artefact": found.factors,
        "signs of unrecorded cells, or of effects slower than the model's lags": found.unrecorded,
        "each cell's memory of its own past, as from a slow or noisy sensor": found.own_memory,
        "each cell's nonlinear response to its own past and input": found.curvature,
    }
    named = "; ".join(part for part, is_found in parts.items() if is_found)
    return [
        f"Found and set aside for the edges, but not for F and B: {named}. The notes below are "
        "about F and B, unless they name the edges."
    ]


def edge_notes(model: Model, edges: EdgeInference, channels: Channels) -> list[str]:
    notes = []
    if (found := edges.findings) is None:
        notes.append(
            "The edges were not checked against residuals: too few steps are recorded. Drift, a "
            "shared state or unrecorded cells would pass for edges."
        )
    else:
        notes += _coverage(edges, found) + _distrust(found)
    if edges.crowded.any():
        notes.append(
            f"More connections into {listed(channels.of_units(model), edges.crowded)} are probable "
            "than sparse inference has room for, so it cannot weigh them all against each other."
        )
    return notes


def _coverage(edges: EdgeInference, found: Findings) -> list[str]:
    if edges.unchecked:
        return [
            f"The edges rest on {edges.unchecked} steps that are not recorded, and so were not "
            f"checked for drift, a shared state or unrecorded cells. The {found.steps} recorded "
            "steps show none."
        ]
    if edges.left_out:
        return [
            f"The edges rest on the {found.steps} recorded steps alone. Those show nuisance, which "
            f"cannot be taken out of the {edges.left_out} steps that are not recorded."
        ]
    return []


def _distrust(found: Findings) -> list[str]:
    reasons = []
    if found.inflation > _ALARMING_INFLATION:
        reasons.append(
            f"the evidence for unconnected pairs still varies {found.inflation:.2g} times as much "
            "as chance allows"
        )
    if found.kurtosis > _ALARMING_KURTOSIS:
        reasons.append("the residuals are heavy-tailed, as from motion, glitches or bursts")
    if not reasons:
        return []
    return [
        f"Something that the edges do not allow for remains: {', and '.join(reasons)}. The calls "
        "are cautious, but their false discovery rate is not to be trusted."
    ]
