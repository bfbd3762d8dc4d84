"""From the core's loop to what the user is given: a posterior, notes and a result."""

from collections.abc import Sequence
from dataclasses import replace

from dopt._base.backend import core
from dopt._diagnostics import notes as diagnostics
from dopt._intake.labels import Channels
from dopt._loop.setup import Setup
from dopt._model.estimates import Estimate, estimate_of
from dopt._model.model import build_model
from dopt._model.posterior import Posterior
from dopt._record.provenance import Provenance
from dopt._record.steps import Steps
from dopt._results.result import Result


def settled(setup: Setup, channels: Channels, belief: core.Belief) -> Estimate:
    """Of a copy of the loop's belief, with the work finished that the loop spreads over steps."""
    return estimate_of(setup.model, belief.settled(build_model(setup.model)), channels)


def prior_notes(
    setup: Setup, channels: Channels, posterior: Estimate, counts: Sequence[int]
) -> list[str]:
    """Where the prior still outweighs the data. A learned one is meant to."""
    if setup.learned is not None or not isinstance(posterior, Posterior):
        return []
    return diagnostics.overdue_prior_notes(setup.model, posterior, channels, counts)


def result_of(
    setup: Setup, channels: Channels, loop: core.Experiment, remarks: tuple[str, ...]
) -> Result:
    belief, log, counts, guarded = loop.outcome()
    posterior = settled(setup, channels, belief)
    diagnostics.warn_of_prior(prior_notes(setup, channels, posterior, counts))
    steps = Steps.of_experiment(setup.model, log, counts, setup.forgetting < 1, remarks)
    provenance = Provenance(
        setup.learned, setup.limits, setup.feedback, is_live=True, disturbances=setup.disturbances
    )
    provenance = provenance.with_guard_log(guarded)
    return Result(setup.model, posterior, replace(steps, provenance=provenance), channels)
