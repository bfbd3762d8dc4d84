"""Simulated studies: how many trials would each strategy need?"""

from __future__ import annotations

import contextlib
import copy
import itertools
import threading
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dopt._base import checks
from dopt._base.parallel import local_cores, run_in_order
from dopt._base.progress import progress_bar
from dopt._base.typing import Array
from dopt._design.domains import Domain, checked_domain
from dopt._design.goals import Goal, checked_goal
from dopt._design.limits import ResponseLimits
from dopt._design.strategies import BuiltIn, Strategy, Zero, checked_strategy, goal_of
from dopt._diagnostics import notes as diagnostics
from dopt._loop.comparison import Comparison
from dopt._loop.experiment import Experiment, judge_by, prior_notes, run_measured
from dopt._model.model import Model
from dopt._model.network import Network, blueprint_of, is_plain_network, network_channels, settle_at
from dopt._model.priors import Prior

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from dopt._base.checks import Seed


def compare(
    networks: Network | Callable[[int], Network],
    domain: Domain,
    strategies: Mapping[str, BuiltIn | Strategy],
    steps: int,
    *,
    runs: int = 20,
    seed: Seed = None,
    executor: Executor | None = None,
    prior: Prior | None = None,
    goal: Goal | None = None,
    limits: ResponseLimits | None = None,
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
        Each run gets a deep copy of your own, so that none sees another's state.
    steps, runs : int
    seed : int or numpy.random.Generator, optional
        It fixes all the numbers on any executor, given one instruction set and no deadline.
    executor : concurrent.futures.Executor, optional
        By default, one thread for each local core.
    prior : Posterior, TunedPrior or SparsePrior, optional
        Where every experiment starts; ``model.prior()`` by default. For a network made from a
        pilot, do not pass that pilot's posterior: its mean would already be the truth.
    goal : StepResponse, FrequencyBand or Simulation, optional
        What all the strategies are judged by, beside the weights. By default the goal that any of
        them has.
    limits : ResponseLimits, optional
        They guard every strategy.
    settle : bool
        Whether each run starts from the network's steady state under the domain's point nearest to
        zero. Otherwise it starts from r = 0, and its climb to any offset counts as information.
    progress : bool, optional
        Whether to show a progress bar; by default for long work in a terminal or notebook.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> rig = dopt.Network.random(dopt.Model(4, 2), seed=0)
    >>> strategies = {"random": dopt.Uniform(), "designed": dopt.LookAhead()}
    >>> study = dopt.compare(rig, dopt.Box(-1, 1), strategies, steps=100, runs=8, seed=0)
    >>> min(strategies, key=lambda name: study.weight_error[name][:, -1].mean())
    'designed'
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
    goal = checked_goal(goal) or _common_goal(chosen)
    steps, runs = checks.count("steps", steps, 1), checks.count("runs", runs, 1)
    settle = checks.flag("settle", settle)
    checks.affordable(f"runs={runs} of steps={steps}", 3 * runs * steps * len(chosen))
    seeds = checks.generator(seed).integers(2**32, size=(runs, 2)).tolist()

    with contextlib.ExitStack() as stack:
        stop = None
        if executor is None:
            executor, stop = (
                stack.enter_context(ThreadPoolExecutor(local_cores())),
                threading.Event(),
            )
            stack.callback(stop.set)  # so that leaving early does not wait for long runs
        tasks = (
            (
                plant,
                domain,
                strategy,
                {"prior": prior, "limits": limits},
                goal,
                settle,
                steps,
                run_seed,
                stop,
            )
            for network_seed, run_seed in seeds
            for plant in [_blueprint(networks, network_seed)]
            for strategy in chosen
        )
        errors = np.empty((3, len(chosen), runs, steps))
        all_notes = []
        advance = stack.enter_context(progress_bar(runs * len(chosen), "run", progress))
        results = stack.enter_context(contextlib.closing(run_in_order(executor, _run, tasks)))
        for run, (k, name) in itertools.product(range(runs), enumerate(strategies)):
            try:
                found, notes = next(results)
            except ValueError as error:
                raise ValueError(f"the study ended at run {run} of {name!r}: {error}") from error
            errors[:, k, run] = found.T
            all_notes.append(notes)
            advance(1)
    if all(all_notes):  # one strategy alone may leave weights to the prior by design
        diagnostics.warn_of_prior(all_notes[0])
    weight, noise, of_goal = (dict(zip(strategies, kind, strict=True)) for kind in errors)
    return Comparison(weight, noise, of_goal if goal else None)


def _common_goal(strategies: list[BuiltIn | Strategy]) -> Goal | None:
    goals = list(dict.fromkeys(filter(None, map(goal_of, strategies))))
    if len(goals) > 1:
        raise ValueError(f"goal must say what to judge by, since the strategies have {goals}")
    return goals[0] if goals else None


def _blueprint(networks: Network | Callable[[int], Network], seed: int) -> Callable[[int], Network]:
    network = networks if isinstance(networks, Network) else networks(seed)
    network = checks.instance("the result of networks(seed)", network, Network)
    if not is_plain_network(network):
        raise TypeError("networks must be plain Networks: a subclass's own __call__ is not run")
    return blueprint_of(network)


def _run(
    blueprint: Callable[[int], Network],
    domain: Domain,
    strategy: BuiltIn | Strategy,
    options: dict[str, Any],
    goal: Goal | None,
    settle: bool,
    steps: int,
    seed: int,
    stop: threading.Event | None,
) -> tuple[Array, list[str]]:
    """The errors of each step, shape (steps, 3), and where the prior outweighed the data."""
    network = blueprint(seed)
    channels = network_channels(network)
    experiment = Experiment(
        network.model,
        domain,
        _own_copy(strategy),
        **options,
        seed=seed,
        record=False,
        unit_names=channels.units.shown,
        input_names=channels.inputs.shown,
    )
    judge_by(experiment, goal)
    if settle:
        static = Model(1, network.model.n_inputs, unit_lags=0)  # only the domain matters
        settle_at(network, Experiment(static, experiment.domain, Zero()).ask())
    errors = np.empty((steps, 3))
    done = 0
    while done < steps and not (stop and stop.is_set()):
        done += run_measured(experiment, network, errors[done:])
    return errors, prior_notes(experiment)


def _own_copy(strategy: BuiltIn | Strategy) -> BuiltIn | Strategy:
    try:
        return copy.deepcopy(strategy) if isinstance(strategy, Strategy) else strategy
    except TypeError as error:
        raise TypeError(
            f"strategies must allow a deep copy for each run, got {strategy!r}: {error}. Define "
            "__deepcopy__ to say what runs may share"
        ) from error
