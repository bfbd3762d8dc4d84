"""A result as the settings and state of a file."""

from dataclasses import replace
from typing import Any

from dopt._base import checks
from dopt._base.typing import Array
from dopt._files.state import checked_log, checked_posterior
from dopt._intake.labels import Channels
from dopt._model.estimates import Estimate, state_of
from dopt._model.log import Log, Status
from dopt._model.model import Model
from dopt._record.provenance import Provenance
from dopt._record.steps import Steps


def packed(
    model: Model, posterior: Estimate, steps: Steps, channels: Channels
) -> tuple[dict[str, Any], dict[str, Array]]:
    log = Log(steps.log.widened(), model.n_inputs, model.n_units)
    log["trial"][:] = steps.trial  # a replay does not count empty trials
    settings = {
        "model": model,
        "channels": channels,
        "counts": tuple(steps.counts),
        "forgets": steps.forgets,
        "remarks": steps.remarks,
        "conduct": steps.provenance,
    }
    return settings, state_of(posterior) | {"record": log.rows}


def unpacked(
    settings: dict[str, Any], state: dict[str, Array]
) -> tuple[Model, Estimate, Steps, Channels]:
    model = checks.instance("model", settings["model"], Model)
    posterior, log = checked_posterior(model, state), checked_log(model, state["record"])
    counts = [checks.count("counts", count) for count in settings["counts"]]
    counts += [0] * (len(Status) - len(counts))
    if len(counts) > len(Status) or sum(counts) < len(log.rows):
        raise ValueError(f"counts must cover the {len(log.rows)} recorded steps, got {counts}")
    forgets, remarks = checks.flag("forgets", settings["forgets"]), map(str, settings["remarks"])
    steps = Steps.of_experiment(model, log.rows, counts, forgets, tuple(remarks))
    provenance = checks.instance("conduct", settings["conduct"], Provenance)
    provenance.check_covers(steps.responses)
    return (
        model,
        posterior,
        replace(steps, provenance=provenance),
        settings["channels"].checked(model),
    )
