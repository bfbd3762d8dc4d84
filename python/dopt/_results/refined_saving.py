"""A refined plant as the settings and state of a file."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dopt._base import checks
from dopt._base.typing import Array
from dopt._files.format import require_shapes
from dopt._intake.labels import Channels
from dopt._model.model import Model
from dopt._plants.refinement.modes import Modes
from dopt._plants.refinement.paths import Path, Paths
from dopt._plants.refinement.plant import Plant
from dopt._plants.refinement.preparation import Scales
from dopt._plants.refinement.shared import Mode, Shared
from dopt._plants.refinement.structure import Growth, Structure
from dopt._plants.refinement.uncertainty import Candidate, Uncertainty
from dopt._results.refined_remarks import Remarks


def packed(
    model: Model, channels: Channels, plant: Plant, spikes: NDArray[np.bool_], remarks: Remarks
) -> tuple[dict[str, Any], dict[str, Array]]:
    modes, uncertainty, scales = plant.modes, plant.uncertainty, plant.scales
    state = {
        "poles": _pairs(modes.poles[:, None]),
        "entries": _pairs(modes.entries.reshape(-1, model.n_inputs + 1)),
        "exits": _pairs(modes.exits),
        "direct": modes.direct.reshape(-1, model.n_inputs + 1),
        "inputs": np.vstack([scales.input_levels, scales.input_sizes, scales.unexcited]),
        "units": np.vstack([scales.levels, scales.sizes]),
    }
    structures = []
    for i, noise in enumerate(plant.noises):
        state[f"unit.{i}.noise"] = noise[:, None]
        own = [uncertainty.estimates[i], *uncertainty.candidates[i]]
        structures.append([[float(one.probability), _described(one.structure)] for one in own])
        for k, one in enumerate(own):
            state[f"unit.{i}.{k}.theta"] = one.theta[:, None]
            state[f"unit.{i}.{k}.weights"] = one.weights[:, None]
            state[f"unit.{i}.{k}.errors"] = np.column_stack([one.shift, one.root])
    settings = {
        "model": model,
        "channels": channels,
        "facts": remarks.facts,
        "remarks": remarks.notes,
        "is_live": remarks.is_live,
        "least_errors": remarks.least_errors,
        "chosen": remarks.chosen,
        "dt": remarks.dt,
        "spikes": spikes.astype(np.uint8),
        "boxes": tuple(uncertainty.edges),
        "structures": tuple(structures),
    }
    return settings, state


def unpacked(
    settings: dict[str, Any], state: dict[str, Array]
) -> tuple[Model, Channels, Plant, NDArray[np.bool_], Remarks]:
    model = checks.instance("model", settings["model"], Model)
    d, c, n = model.n_units, model.n_inputs, len(state["poles"])
    ages, edges = len(state["direct"]) // d, [checks.count("boxes", e) for e in settings["boxes"]]
    shapes = {"poles": (n, 2), "entries": (ages * n, 2 * c + 2), "exits": (n, 2 * d)}
    shapes |= {"direct": (ages * d, c + 1), "inputs": (len(state["inputs"]), c), "units": (2, d)}
    require_shapes(state, shapes)
    poles, entries, exits = (
        np.ascontiguousarray(state[name], float).view(complex)
        for name in ("poles", "entries", "exits")
    )
    direct = state["direct"].reshape(ages, d, c + 1)
    modes = Modes(poles[:, 0], entries.reshape(ages, n, c + 1), exits, direct)
    inputs, (levels, sizes) = state["inputs"], state["units"]
    candidates = [
        [
            _candidate(state, f"unit.{i}.{k}", probability, described, c * (len(edges) - 1))
            for k, (probability, described) in enumerate(settings["structures"][i])
        ]
        for i in range(d)
    ]
    uncertainty = Uncertainty(
        [own[0] for own in candidates], [own[1:] for own in candidates], edges, c
    )
    noises = [state[f"unit.{i}.noise"][:, 0] for i in range(d)]
    plant = Plant(
        modes, uncertainty, Scales(inputs[0], inputs[1], inputs[2:], levels, sizes), noises
    )
    facts, notes = (tuple(map(str, settings[name])) for name in ("facts", "remarks"))
    least = [checks.real("least_errors", e) for e in settings.get("least_errors", [0.0] * d * c)]
    checks.count("the number of least_errors", len(least), d * c, d * c)
    dt = None if settings.get("dt") is None else checks.positive("dt", settings["dt"])
    chosen = tuple(checks.count("chosen", j, 0, c - 1) for j in settings.get("chosen", range(c)))
    is_live = checks.flag("is_live", settings.get("is_live", False))
    remarks = Remarks(facts, notes, is_live, tuple(least), chosen, dt)
    spikes = np.array(settings["spikes"], bool).reshape(-1, d)
    return model, settings["channels"].checked(model), plant, spikes, remarks


def _pairs(values: Any) -> Array:
    return np.ascontiguousarray(values, complex).view(float)


def _described(structure: Any) -> list[Any]:
    if isinstance(structure, Paths):
        return ["paths", [list(map(int, path)) for path in structure]]
    modes = [list(map(int, mode)) for mode in structure.states]
    return [
        "shared",
        modes,
        list(structure.sources),
        list(structure.delays),
        bool(structure.direct),
    ]


def _candidate(
    state: dict[str, Array], name: str, probability: float, described: list[Any], boxes: int
) -> Candidate:
    kind, rows, *rest = described
    structure: Structure
    if checks.one_of("a structure", kind, ("paths", "shared")) == "paths":
        structure = Paths(Path(j, lags, zeros, Growth(sign)) for j, lags, zeros, sign in rows)
    else:
        modes = tuple(Mode(sign, lead, Growth(growth)) for sign, lead, growth in rows)
        structure = Shared(modes, tuple(rest[0]), tuple(rest[1]), rest[2])
    theta, weights, errors = (state[f"{name}.{part}"] for part in ("theta", "weights", "errors"))
    size = len(theta) + len(weights) + boxes
    require_shapes(state, {f"{name}.errors": (size, size + 1)})
    return Candidate(
        structure, theta[:, 0], weights[:, 0], errors[:, 0], errors[:, 1:], probability
    )
