"""Every check of whether a result can be trusted, in the order in which the summary gives them.

A check takes the examination and yields its notes. docs/trust.md has a row for each note.
"""

from collections.abc import Callable, Iterable

from dopt._diagnostics import feature_notes, form_notes, plant_notes, recording_notes, support_notes
from dopt._diagnostics.examination import Examination
from dopt._model.likelihoods import LIKELIHOODS

Check = Callable[[Examination], Iterable[str]]

_ANY, _NORMAL, _COUNTS = tuple(LIKELIHOODS), ("gaussian",), ("poisson",)
_REGRESSIONS = _NORMAL + _COUNTS  # a synaptic map has its own notes, with its edges
# Faults of the recording come first, since they cause many of the others.
_CHECKS: tuple[tuple[Check, tuple[str, ...]], ...] = (
    (recording_notes.remarks, _ANY),
    (recording_notes.gaps, _ANY),
    (recording_notes.silent_units, _ANY),
    (recording_notes.held_readings, _NORMAL),
    (recording_notes.held_counts, _COUNTS),
    (recording_notes.duplicates, _REGRESSIONS),
    (recording_notes.glitches, _NORMAL),
    (recording_notes.saturation, _NORMAL),
    (plant_notes.spikes, _NORMAL),
    (plant_notes.slow_disturbance, _NORMAL),
    (form_notes.whiteness, _REGRESSIONS),
    (form_notes.dead_time, _REGRESSIONS),
    (form_notes.curvature, _NORMAL),
    (form_notes.curved_drives, _REGRESSIONS),
    (feature_notes.free_run, _NORMAL),
    (form_notes.shared_noise, _REGRESSIONS),
    (form_notes.static_map, _NORMAL),
    (form_notes.spike_trains, _COUNTS),
    (form_notes.overdispersion, _COUNTS),
    (support_notes.blanked, _REGRESSIONS),
    (support_notes.undetermined, _REGRESSIONS),
    (support_notes.unbounded, _COUNTS),
    (support_notes.few_rows, _REGRESSIONS),
    (support_notes.two_levels, _REGRESSIONS),
    (form_notes.offset, _NORMAL),
    (form_notes.resting_rate, _COUNTS),
)


def notes(case: Examination) -> list[str]:
    chosen = [check for check, likelihoods in _CHECKS if case.model.likelihood in likelihoods]
    return [note for check in chosen for note in check(case)]
