"""What can make a plant wrong although it fits, each with its cure."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base.typing import Array
from dopt._diagnostics.channels import two_levels
from dopt._diagnostics.notes import listed
from dopt._plants.refinement.autoregression import autoregression
from dopt._plants.refinement.fit import Fit, solved
from dopt._plants.refinement.modes import Modes
from dopt._plants.refinement.record import Record

_LINE_WIDTH = 3  # frequencies on either side, which hold a sine's power under Hann's window
_BESIDE_LINES = 0.002  # of an input's power: with less outside two sines, it has no other
_UNTESTED = 0.02  # of an input's innovation variance, left once the readings are known
_CLEAR = 25.0  # a χ² that chance passes less than once in 100,000 tests
_NOTABLE = 0.01  # of the response, in root mean square


class Cause(NamedTuple):
    note: str
    error: Array | float = 0.0  # the least that each path's may be, broadcast to (units, inputs)


def causes(
    fits: list[Fit], modes: Modes, units: Sequence[str], inputs: Sequence[str], is_live: bool
) -> Iterator[Cause]:
    record = fits[0].record
    u = record.inputs[:, record.time < record.lengths[:, None]]
    if (
        sines := np.array([_is_sines(one) for one in record.inputs[:, record.lengths.argmax()]])
    ).any():
        yield Cause(
            f"Too few frequencies to fix a gain: {listed(inputs, sines)} moved as one or two "
            "sines. Excite the plant with steps, or with sines from its slowest to its fastest.",
            1.0 * sines,
        )
    if not is_live:
        yield from _feedback(fits, modes, inputs)
    if (binary := two_levels(u.T)).any():
        yield Cause(
            f"Linearity was not tested: {listed(inputs, binary)} took only two levels, so a valve "
            "that sticks or a curve would go unseen. The gain holds between those two."
        )
    each = [(fit, i) for fit in fits for i in range(len(fit.outputs))]
    for unit, (fit, i) in enumerate(each):
        yield from _nonlinearity(fit, i, np.eye(len(each))[unit], units[unit], inputs, ~binary)


def _is_sines(u: Array) -> bool:
    window = np.hanning(len(u))
    power = np.abs(np.fft.rfft((u - np.average(u, weights=window)) * window)) ** 2
    total = power.sum()
    for _ in range(2):
        if (peak := int(power.argmax())) > _LINE_WIDTH:  # or it may be one step
            power[peak - _LINE_WIDTH : peak + _LINE_WIDTH + 1] = 0
    return bool(power.sum() < _BESIDE_LINES * total)


def _feedback(fits: list[Fit], modes: Modes, inputs: Sequence[str]) -> Iterator[Cause]:
    """An input that the readings in its own row determine has no test signal in it."""
    record = fits[0].record
    outputs = np.concatenate([fit.record.outputs for fit in fits])
    read = np.concatenate([fit.record.kept for fit in fits])
    steps = np.abs(modes.step_response(100)[..., : len(inputs)])
    is_sudden = (steps[0] > steps.max(axis=0) / 2).any(axis=0)
    follows = np.zeros(len(inputs), bool)
    for j in record.sources if read.mean() > 0.9 * record.lengths.mean() / record.steps else []:
        own = record.inputs[j : j + 1]
        if np.mean(np.diff(own) == 0) < 0.5:  # a controller moves in every row
            exchanged = Record(
                outputs,
                own,
                np.asarray(read.all(axis=0))[None],
                record.lengths,
                np.zeros(len(outputs)),
                np.zeros(1),
                True,
                0,
            )
            with_readings, alone = (
                np.nanvar(autoregression(replace(exchanged, inputs=given)).residuals)
                for given in (outputs, np.ones_like(own))
            )
            follows[j] = with_readings < _UNTESTED * alone
    if not record.least_delay and (follows & is_sudden).any():
        yield Cause(
            f"The response to {listed(inputs, follows & is_sudden)} comes within its own row. If a "
            "controller set that input from the reading in the same row, this is the controller's "
            "inverse and not the plant: use fit_plant, or pass input_delay=1."
        )
    elif record.least_delay and follows.any():
        yield Cause(
            f"The readings determine {listed(inputs, follows)} in the same row. Either a "
            "controller sets it with hardly any test signal: then step its set point, or add "
            "moves to its output. Or each row was read after its input acted: then shift the "
            "inputs up a row.",
            1.0 * follows,
        )


def _nonlinearity(
    fit: Fit, i: int, row: Array, unit: str, inputs: Sequence[str], is_graded: NDArray[np.bool_]
) -> Iterator[Cause]:
    """Score tests, of each path driven by its input's last direction, its square and its cube."""
    record, output = fit.record, fit.outputs[i]
    weights = output.weights[: fit.n_weights]
    sources = [j for j in record.sources if is_graded[j]]
    if not (sources and weights.any()):
        return
    known = np.concatenate([output.columns, fit.jacobian(i, with_noise=True)])

    def response(j: int, signal: Array) -> Array:
        driven = np.zeros_like(record.inputs)
        driven[j] = signal
        alone = replace(record, inputs=driven, zero=0 * record.zero)
        columns = fit.structure.compiled(fit.theta, alone).columns()
        return np.tensordot(weights, columns[: fit.n_weights], 1).reshape(signal.shape)

    def tested(columns: Array, whole: Array) -> tuple[float, float]:
        """The χ², and the size of what they add to the response."""
        white = fit.cleaned(i, columns)
        left = white - solved(known @ known.T, known @ white.T).T @ known
        added = solved(
            left @ left.T + 1e-6 * np.diag(np.sum(white**2, axis=1)),
            left @ output.innovations[:, None],
        )[:, 0]
        change, linear = np.tensordot(added, columns, 1)[record.used[i]], whole[record.used[i]]
        score = float(added @ left @ output.innovations) / output.variance
        return score, change.std() / (linear.std() + 1e-9)

    paths = {j: response(j, record.inputs[j]) for j in record.sources}
    total = np.sum([*paths.values()], axis=0)
    for j in sources:
        u = record.inputs[j]
        moves = np.sign(np.diff(u, prepend=u[:, :1]))
        latest = np.maximum.accumulate((moves != 0) * np.arange(record.steps), axis=1)
        sticking = tested(response(j, np.take_along_axis(moves, latest, 1))[None], total)
        curved = tested(np.array([response(j, u**2 - 1), response(j, u**3 - 3 * u)]), total)
        score, size = max(sticking, curved)
        if score > _CLEAR and size > _NOTABLE:
            yield Cause(
                f"The response of {unit} depends on the direction in which {inputs[j]} last moved, "
                f"by {size:.0%}. A sticking valve or backlash is a likely cause: mend it, or make "
                "the moves much larger than its play."
                if sticking > curved
                else f"The data show curvature from {inputs[j]} to {unit}, of {size:.0%} of the "
                "response, so the gain is an average. Test over a narrower range, or fit with "
                "features=dopt.Polynomial(3).",
                np.outer(row, np.arange(len(inputs)) == j) * 2 * size,
            )
