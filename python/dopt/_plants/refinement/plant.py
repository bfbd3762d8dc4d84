"""A plant of low order with its uncertainty, in the user's units, as a `System`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dopt._base.typing import Array
from dopt._plants.export import require_room
from dopt._plants.refinement.modes import Modes
from dopt._plants.refinement.preparation import Scales
from dopt._plants.refinement.uncertainty import Uncertainty
from dopt._plants.system import draw_count

_PRODUCTS = 200  # about what a value of a draw costs, in the measure of `draw_count`


@dataclass(frozen=True, eq=False)
class Plant:
    modes: Modes  # with one more input, the constant 1
    uncertainty: Uncertainty
    scales: Scales
    noises: list[Array]  # for each output, the variance of the white part and then the numbers

    def step_draws(self, steps: int) -> tuple[Array, Array]:
        return self._with_draws(steps, lambda modes: modes.step_response(steps))

    def step_draws_at(self, times: NDArray[np.intp], count: int) -> tuple[Array, Array]:
        return self._with_draws(0, lambda modes: modes.step_response(times[-1] + 1)[times], count)

    @property
    def delays(self) -> range:
        return range(self.uncertainty.edges[0], len(self.modes.entries))

    def frequency_gains(self, frequencies: Array) -> Any:
        return self.modes.frequency_response(frequencies)[..., :-1]

    def frequency_draws(self, frequencies: Array) -> tuple[Any, Any]:
        found = self._with_draws(2 * len(frequencies), lambda m: m.frequency_response(frequencies))
        if (still := frequencies == 0).any():
            for gains, slopes in zip(found, self.slope_draws(len(found[1])), strict=True):
                ramps = np.where(slopes == 0, 0, np.copysign(np.inf, slopes))
                gains.real[..., still, :, :] += np.where(np.isnan(slopes), np.nan, ramps)
        return found

    def gain_draws(self) -> tuple[Array, Array]:
        """Shape (units, inputs), and infinite on a path that integrates."""
        mean, draws = self.frequency_draws(np.zeros(1))
        return mean[0].real, draws[:, 0].real

    def slope_draws(self, count: int | None = None) -> tuple[Array, Array]:
        """How fast each path ramps after a unit step, shape (1, units, inputs)."""
        if self.uncertainty.may_integrate:
            return self._with_draws(1, lambda modes: modes.slope()[None], count)
        none = np.where(self.scales.input_sizes > 0, 0, np.nan) * np.ones(
            (1, len(self.scales.sizes), 1)
        )
        return np.zeros_like(none), np.tile(none, (count or 1, 1, 1, 1))

    def pulse_draws(self, pulse: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Of a pulse in the first row."""
        pulsed = pulse[0] != 0
        mean, draws = (
            np.diff(steps[..., pulsed] @ pulse[0, pulsed], axis=-2, prepend=0)
            for steps in self.step_draws(len(pulse))
        )
        return mean, draws[rng.choice(len(draws), 200)]

    def state_space(self) -> tuple[Array, Array, Array, Array]:
        require_room(int(self.modes.entries.any(axis=1).argmax(axis=0).sum()))
        return self.modes.state_space()

    def _with_draws(
        self, points: int, respond: Callable[[Modes], Any], count: int | None = None
    ) -> tuple[Any, Any]:
        scales = self.scales
        count = count or draw_count(points * len(scales.sizes) * len(scales.input_sizes), _PRODUCTS)
        with np.errstate(all="ignore"):  # an unstable plant's step response overflows in the end
            draws = self.uncertainty.draws(respond, count, scales.unexcited)
            draws *= scales.sizes[:, None] * scales.per_input
            draws[..., scales.input_sizes == 0] = np.nan
            return respond(self.modes)[..., :-1], draws
