"""Rhythms that several units share, such as a heartbeat, as lines in their spectra."""

import numpy as np

from dopt._base.typing import Array
from dopt._circuits.outputs import Single

_MOST_LINES = 4  # a fundamental and its harmonics
_MOST_CHANNELS = 64  # that are looked at; a shared rhythm shows in so many
_BAND = 32  # frequencies whose median is the continuum
_FEWEST_CYCLES = 8  # what is slower is drift
_LINE = 30  # times the continuum, which noise passes about once in a million
_FINER = np.linspace(-1, 1, 65)  # offsets from the nearest frequency of the transform


def shared_rhythms(units: Single, inputs: Single) -> Array:
    """In cycles a step: the lines that two units or more have, and no input."""
    steps = units.shape[1]
    if steps < 4 * _BAND or len(units) < 2:
        return np.zeros(0)
    tapered, prominence = _spectra(units)
    shared = np.sort(prominence, axis=0)[-2]
    shared[:_FEWEST_CYCLES] = 0
    if shared.max() > _LINE and len(inputs):
        shared[_spectra(inputs)[1].max(axis=0) > _LINE] = 0
    lines: list[float] = []
    while len(lines) < _MOST_LINES and shared[peak := int(shared.argmax())] > _LINE:
        near = (peak + _FINER) / steps
        waves = np.exp(2j * np.pi * np.outer(near, np.arange(steps)))
        power = np.abs(waves @ tapered[prominence[:, peak] > _LINE].T) ** 2
        lines.append(near[power.sum(axis=1).argmax()])
        shared[peak - _FEWEST_CYCLES // 2 : peak + _FEWEST_CYCLES // 2] = 0
    return np.array(lines)


def _spectra(traces: Single) -> tuple[Array, Array]:
    """Some traces, tapered, and their power over its local median."""
    tapered = traces[:: -(-len(traces) // _MOST_CHANNELS)] * np.hanning(traces.shape[1])
    power = np.abs(np.fft.rfft(tapered)) ** 2
    bands = power[:, : power.shape[1] // _BAND * _BAND].reshape(len(power), -1, _BAND)
    continuum = np.maximum(np.median(bands, axis=2, keepdims=True), 1e-12)
    return tapered, (bands / continuum).reshape(len(power), -1)
