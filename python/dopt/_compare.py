"""Simulated studies: how many trials would each strategy need?"""

from __future__ import annotations

import contextlib
import itertools
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dopt import _checks, _diagnostics
from dopt._arrays import Array
from dopt._domains import Domain, checked_domain
from dopt._experiment import Experiment
from dopt._names import Names
from dopt._network import Network, is_plain_network
from dopt._parallel import local_cores, run_in_order
from dopt._posterior import Posterior, t_interval
from dopt._progress import progress_bar
from dopt._strategies import BuiltIn, Strategy, Zero, checked_strategy
from dopt._tables import Report

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from dopt._checks import Seed


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The answer of `compare`.

    Attributes
    ----------
    weight_error : dict of ndarray, shape (runs, steps)
        By strategy, the squared error ‖M - A‖² of all the weights after each step.
    noise_error : dict of ndarray, shape (runs, steps)
        By strategy, the squared error ‖ê - e‖² of each step's noise, with ê = 0 on an unused step.
    """

    weight_error: dict[str, Array]
    noise_error: dict[str, Array]

    def band(
        self, name: str, level: float = 0.95, *, of: str = "weight"
    ) -> tuple[Array, Array, Array]:
        """Return a strategy's typical error, the geometric mean over runs, and its uncertainty.

        Parameters
        ----------
        name : str
        level : float
        of : {"weight", "noise"}

        Returns
        -------
        low, typical, high : ndarray, shape (steps,)
            The confidence band is Student's, on the logarithm; after a single run it is NaN.
        """
        errors = self._errors(of)
        if name not in errors:
            raise ValueError(f"name must be one of {tuple(errors)}, got {name!r}")
        logs = np.log(np.maximum(errors[name], np.finfo(float).tiny))
        runs, center = len(logs), logs.mean(axis=0)
        spread = logs.std(axis=0, ddof=1) if runs > 1 else np.full_like(center, np.nan)
        low, high = t_interval(center, spread / np.sqrt(runs), runs - 1, level)
        with np.errstate(over="ignore"):
            return np.exp(low), np.exp(center), np.exp(high)

    def trials_needed(self, error: float, *, of: str = "weight") -> dict[str, int | None]:
        """Return, by strategy, the steps from which its typical error stays at or below `error`.

        It is None for a strategy that did not get there within the study.
        """
        error = _checks.positive("error", error)
        needed: dict[str, int | None] = {}
        for name in self._errors(of):
            above = self.band(name, of=of)[1] > error
            needed[name] = None if above[-1] else int(np.flatnonzero(above).max(initial=-1)) + 2
        return needed

    def _errors(self, of: str) -> dict[str, Array]:
        of = _checks.one_of("of", of, ("weight", "noise"))
        return self.weight_error if of == "weight" else self.noise_error

    def _late_noise_error(self, name: str) -> float:
        """The mean over all runs and the last quarter of the steps."""
        errors = self.noise_error[name]
        return float(errors[:, errors.shape[1] * 3 // 4 :].mean())

    def _report(self) -> Report:
        runs, steps = next(iter(self.weight_error.values())).shape
        finals = {name: [end[-1] for end in self.band(name)] for name in self.weight_error}
        target = sorted(typical for _, typical, _ in finals.values())[len(finals) // 2]
        needed = self.trials_needed(target)
        rows = [
            (
                str(name),
                f"{typical:.3g}",
                f"{low:.3g} to {high:.3g}" if runs > 1 else "-",
                f"{needed[name] or '-'}",
                f"{self._late_noise_error(name):.3g}",
            )
            for name, (low, typical, high) in finals.items()
        ]
        header = ("strategy", "weight error", "95% band", f"steps to {target:.3g}", "noise error")
        facts = ["Squared errors: of the weights at the end, of the noise in the last quarter."]
        return Report(f"Runs: {runs}. Steps in each: {steps}.", facts, header, rows)

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def compare(
    networks: Network | Callable[[int], Network],
    domain: Domain,
    strategies: Mapping[str, BuiltIn | Strategy],
    steps: int,
    *,
    runs: int = 20,
    seed: Seed = None,
    executor: Executor | None = None,
    prior: Posterior | None = None,
    settle: bool = True,
    progress: bool | None = None,
) -> Comparison:
    """Run strategies on the same simulated networks with the same noise.

    Parameters
    ----------
    networks : Network or callable
        One network for all runs, or a function from an integer seed to each run's network. Every
        run has its own noise, and no network is changed.
    domain : Box, Ball, Sparse or Candidates
    strategies : mapping from name to strategy
    steps, runs : int
    seed : int or numpy.random.Generator, optional
        It fixes all the numbers on any executor, given one instruction set and no deadline.
    executor : concurrent.futures.Executor, optional
        By default, one thread for each local core.
    prior : Posterior, optional
        Where every experiment starts; ``model.prior()`` by default. For a network made from a
        pilot, do not pass that pilot's posterior: its mean would already be the truth.
    settle : bool
        Whether each run starts from the network's steady state under the domain's point nearest to
        zero. Otherwise it starts from r = 0, and its climb to any offset counts as information.
    progress : bool, optional
        Whether to show a progress bar; by default for long work in a terminal or notebook.

    Returns
    -------
    Comparison
    """
    from concurrent.futures import ThreadPoolExecutor

    if not callable(networks):
        raise TypeError(f"networks must be a Network or a function of a seed, got {networks!r}")
    if not isinstance(strategies, Mapping):
        raise TypeError(f"strategies must be a dict from names to strategies, got {strategies!r}")
    if not strategies:
        raise ValueError("strategies must hold at least one strategy, got none")
    domain = checked_domain(domain)
    chosen = [checked_strategy(strategy) for strategy in strategies.values()]
    steps, runs = _checks.count("steps", steps, 1), _checks.count("runs", runs, 1)
    settle = _checks.flag("settle", settle)
    _checks.affordable(f"runs={runs} of steps={steps}", 2 * runs * steps * len(chosen))
    seeds = _checks.generator(seed).integers(2**32, size=(runs, 2)).tolist()

    with contextlib.ExitStack() as stack:
        stop = None
        if executor is None:
            executor, stop = (
                stack.enter_context(ThreadPoolExecutor(local_cores())),
                threading.Event(),
            )
            stack.callback(stop.set)  # so that leaving early does not wait for long runs
        tasks = (
            (plant, domain, strategy, prior, settle, steps, run_seed, stop)
            for network_seed, run_seed in seeds
            for plant in [_blueprint(networks, network_seed)]
            for strategy in chosen
        )
        errors = np.empty((2, len(chosen), runs, steps))
        doubts = []
        advance = stack.enter_context(progress_bar(runs * len(chosen), "run", progress))
        results = stack.enter_context(contextlib.closing(run_in_order(executor, _run, tasks)))
        for run, (k, name) in itertools.product(range(runs), enumerate(strategies)):
            try:
                found, notes = next(results)
            except ValueError as error:
                raise ValueError(f"the study ended at run {run} of {name!r}: {error}") from error
            errors[:, k, run] = found.T
            doubts.append(notes)
            advance(1)
    if all(doubts):  # one strategy alone may leave weights to the prior by design
        _diagnostics.warn_of_prior(doubts[0], stacklevel=2)
    weight_error, noise_error = (dict(zip(strategies, kind, strict=True)) for kind in errors)
    return Comparison(weight_error, noise_error)


def _blueprint(networks: Network | Callable[[int], Network], seed: int) -> dict[str, Any]:
    network = networks if isinstance(networks, Network) else networks(seed)
    network = _checks.instance("the result of networks(seed)", network, Network)
    if not is_plain_network(network):
        raise TypeError("networks must be plain Networks: a subclass's own __call__ is not run")
    names = ("model", "F", "B", "noise_covariance", "bias")
    return {name: getattr(network, name) for name in names}


def _run(
    blueprint: dict[str, Any],
    domain: Domain,
    strategy: BuiltIn | Strategy,
    prior: Posterior | None,
    settle: bool,
    steps: int,
    seed: int,
    stop: threading.Event | None,
) -> tuple[Array, list[str]]:
    """Both errors of each step, shape (steps, 2), and where the prior outweighed the data."""
    network = Network(**blueprint, seed=seed, record=False)
    experiment = Experiment(network.model, domain, strategy, prior=prior, seed=seed, record=False)
    if settle:
        network._settle(Experiment(network.model, domain, Zero()).ask())
    errors = np.empty((steps, 2))
    done = 0
    while done < steps and not (stop and stop.is_set()):
        if not isinstance(strategy, Strategy):
            done += experiment._core.run(network._core, steps - done, None, errors[done:])
        else:
            experiment.ask()
            done += experiment._core.run(network._core, 1, None, errors[done : done + 1])
    counts = experiment._core.counts()
    return errors, _diagnostics.overdue_prior_notes(
        network.model, experiment.posterior, Names(), counts
    )
