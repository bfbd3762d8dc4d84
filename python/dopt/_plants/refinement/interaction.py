"""How hard a gain matrix is to control: its condition number, relative gains and weak direction."""

from collections.abc import Sequence

import numpy as np

from dopt._base.typing import Array
from dopt._plants.refinement.plant import Plant
from dopt._plants.responses import band

_MOST_LISTED = 4  # outputs whose relative gains fit on a screen
_UNCERTAIN = 0.5  # the relative error along the weak direction, at which a controller does badly


def interaction(
    plant: Plant, chosen: list[int], units: Sequence[str], inputs: Sequence[str], tail: float
) -> tuple[list[str], list[str]]:
    """Facts, and any note. An output that integrates counts by its slopes."""
    chosen = [j for j in chosen if plant.scales.input_sizes[j] > 0]
    if min(len(chosen), len(units)) < 2:
        return [], []
    gains, draws = (values[..., chosen] for values in plant.gain_draws())
    if (ramps := np.asarray(np.isinf(gains).any(axis=1))).any():
        slopes = (values[..., 0, :, :][..., chosen] for values in plant.slope_draws(len(draws)))
        gains, draws = (
            np.where(ramps[:, None], *pair) for pair in zip(slopes, (gains, draws), strict=True)
        )
    if not len(draws := draws[np.isfinite(draws).all(axis=(1, 2))]):
        return [], []

    def shown(measure: Array, drawn: Array) -> list[str]:
        ends = zip(*map(np.ravel, (measure, *band(measure, drawn, tail))), strict=True)
        return ["{:.3g} ({:.3g} to {:.3g})".format(*three) for three in ends]

    with np.errstate(all="ignore"):
        (condition,) = shown(np.linalg.cond(gains), np.linalg.cond(draws))
    facts = [f"The gain matrix has the condition number {condition}, in the channels' own units."]
    relative = np.reshape(shown(_relative_gains(gains), _relative_gains(draws)), gains.shape)
    for unit, row in zip(units[:_MOST_LISTED], relative, strict=False):
        entries = ", ".join(f"{inputs[j]} {text}" for j, text in zip(chosen, row, strict=True))
        facts.append(f"Relative gain array, {unit}: {entries}.")

    sizes = plant.scales.input_sizes[chosen]
    scaling = sizes / plant.scales.sizes[:, None]
    left, values, right = np.linalg.svd(gains * scaling, full_matrices=False)
    errors = np.abs(left[:, -1] @ (draws * scaling) @ right[-1] - values[-1])
    if np.quantile(errors, 1 - 2 * tail) <= _UNCERTAIN * values[-1]:
        return facts, []
    move = right[-1] * sizes / max(right[-1] * sizes, key=abs)
    parts = " and ".join(
        f"{inputs[j]} by {size:+.2g}" for j, size in zip(chosen, move, strict=True)
    )
    return facts, [
        f"The weak direction, which moves {parts}, is too uncertain to control: its gain may be "
        f"off by over {_UNCERTAIN:.0%}, or be none at all. Test along it, as the goal "
        "SetPointResponse does, or control one output fewer."
    ]


def _relative_gains(gains: Array) -> Array:
    return np.asarray(gains * np.linalg.pinv(gains).swapaxes(-1, -2))
