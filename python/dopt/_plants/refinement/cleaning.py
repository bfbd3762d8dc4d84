"""A log with only the readings that were measured, and what was done to it, in words."""

import numpy as np

from dopt._diagnostics import sensors
from dopt._plants.refinement import preparation, readings
from dopt._plants.refinement.autoregression import autoregression
from dopt._plants.refinement.preparation import Log


def cleaned(log: Log) -> Log:
    responses, remarks = log.responses.copy(), list(log.remarks)
    for name, values in zip(log.channels.of_units(log.model), responses.T, strict=True):
        for degree, how in (1, "held"), (2, "interpolated"):
            if (filled := readings.filled(values, degree)).any():
                values[filled] = np.nan
                remarks.append(
                    f"The readings of {name} were {how} between stored points, so only those "
                    f"{np.count_nonzero(~np.isnan(values))} points were used."
                )
                break
        if turn := readings.turn(values):
            read = ~np.isnan(values)
            values[read] = np.unwrap(values[read], period=turn)
            remarks.append(f"The readings of {name} wrap around at {turn:.6g}, and were unwrapped.")
    return log._replace(responses=responses, remarks=tuple(remarks))


def without_faults(log: Log, trials: list[slice]) -> Log:
    """A frozen or clipped reading says little of the plant, so it counts as missing."""
    if not (suspects := sensors.repeating(log.responses)):
        return log
    record, scales = preparation.recorded(log, trials)
    rough, responses, remarks = autoregression(record), log.responses.copy(), list(log.remarks)
    residuals = scales.sizes * preparation.by_step(rough.residuals, trials, len(responses), np.nan)
    for i in suspects:
        faults = sensors.held(
            responses[:, i], log.trial, log.inputs, residuals[:, i], rough.own[:, i, i]
        )
        if (
            0
            < (count := np.count_nonzero(faulty := np.any(faults, axis=0)))
            < 0.9 * record.counts[i]
        ):
            responses[faulty, i] = np.nan
            name = log.channels.of_units(log.model)[i]
            remarks.append(f"Left out as frozen or clipped in {name}: {count} readings.")
    return log._replace(responses=responses, remarks=tuple(remarks))
