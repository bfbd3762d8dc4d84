"""Polynomial models against classical signals, linear models and SysIdentPy.

    python -m bench nonlinear design [system ...] [--seeds 30]
    python -m bench nonlinear {linear,alarms} [--seeds 30]
    python -m bench nonlinear step
    python -m bench nonlinear recordings DATA        # pip install sysidentpy

DATA is the folder of public data sets that docs/contributing.md lists. Seeds start at 1000, and
the method was tuned on others.
"""

import argparse
import itertools
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.stats import gmean

import dopt
from bench.harness.timing import print_header, print_row, race, seconds
from bench.systems import nonlinear_plants as plants
from bench.systems.random_plants import random_plant

CUBIC, TUNED, BOX = dopt.Polynomial(3), dopt.TunedPrior(), dopt.Box(-1, 1)
SYSTEMS = {make.__name__: make for make in (*plants.PROCESSES, *plants.MACHINES, *plants.FURTHER)}
WARM_UP = 50  # rows of a test recording that a free run may use as its history


def lagged(lags, features=CUBIC, n_units=1, n_inputs=1):
    options = {"unit_lags": lags, "input_lags": lags, "intercept": True, "features": features}
    return dopt.Model(n_units, n_inputs, **options)


def model_of(system, features=CUBIC):
    n_units = len(system.read(system.start))
    return lagged(1 if system.corner else 20, features, n_units, system.n_inputs)


def designed(system, seed, features=CUBIC):
    strategy = dopt.LookAhead(goal=None if system.corner else dopt.StepResponse(60))
    experiment = dopt.Experiment(model_of(system, features), BOX, strategy, prior=TUNED, seed=seed)
    return experiment.run(system.rig(seed), plants.STEPS)


def played(system, signal, seed):
    inputs = signal(seed)
    responses = np.array(list(map(system.rig(seed), inputs)))
    return dopt.fit(model_of(system), inputs, responses, prior=TUNED)


def classical_signals(system):
    signals = {
        f"levels held for {hold}": partial(plants.multilevel, hold=hold, n_inputs=system.n_inputs)
        for hold in (4, 10, 25, 50)
    }
    if system.corner:
        for first, last in itertools.permutations((0.25, 0.5, 1, 1.5, 2), 2):
            if min(first, last) <= 1 <= max(first, last):
                ends = {"first": first * plants.RESONANCE, "last": last * plants.RESONANCE}
                signals[f"sweep from {first} to {last}"] = partial(plants.sweep, **ends)
    return signals


def typical(errors):
    """A run that diverges counts as 1, as if it had only given the mean."""
    return gmean(np.minimum(errors, 1))


def design(names, seeds):
    print_header("system", "stimuli", "error", "worst", "diverged")
    for name in names or SYSTEMS:
        system = SYSTEMS[name]()
        errors = {
            "designed, linear model": [system.error(designed(system, s, None)) for s in seeds[:5]],
            "designed": [system.error(designed(system, seed)) for seed in seeds],
        }
        for label, signal in classical_signals(system).items():
            errors[label] = [system.error(played(system, signal, seed)) for seed in seeds]
        for label, found in errors.items():
            worst, diverged = f"{max(found):.3g}", sum(error > 1 for error in found)
            print_row(name, label, f"{typical(found):.3g}", worst, diverged)


def alarms(seeds):
    """How often the summary doubts a free run, by how wrong that run is."""
    runs, makers = [], (*plants.PROCESSES, plants.reversing_gain, plants.friction)
    for make, hold, seed in itertools.product(makers, (4, 10, 25, 50), seeds):
        result = played(system := make(), partial(plants.multilevel, hold=hold), seed)
        said = result.summary()
        runs.append([system.error(result), "runs away" in said or "Free runs of" in said])
    errors, warned = np.transpose(runs)
    print_header("free-run error", "runs", "warned")
    for low, high in itertools.pairwise([0, 0.1, 0.2, 1, np.inf]):
        chosen = (errors >= low) & (errors < high)
        print_row(f"{low} to {high}", chosen.sum(), int(warned[chosen].sum()))


def linear(seeds):
    """What a degree that is not needed costs."""

    def from_levels(plant, model, seed):
        inputs = plants.multilevel(seed, plant.hold, model.n_inputs, plant.steps)
        return dopt.fit(model, inputs, np.array(list(map(plant.rig(seed), inputs))), prior=TUNED)

    def from_design(plant, model, seed):
        strategy = dopt.LookAhead(goal=dopt.StepResponse(60))
        experiment = dopt.Experiment(model, BOX, strategy, prior=TUNED, seed=seed)
        return experiment.run(plant.rig(seed), plant.steps)

    print_header("plants", "stimuli", "linear model's step error", "Polynomial(3), relative to it")
    for size, identify, count in (
        (1, from_levels, None),
        (2, from_levels, None),
        (1, from_design, 20),
    ):
        errors = []
        for seed in seeds[:count]:
            plant = random_plant(seed, size)
            fits = (identify(plant, lagged(20, f, size, size), seed) for f in (None, CUBIC))
            errors.append([plant.step_error(f.step_response(plant.settle).mean) for f in fits])
        plain, cubic = gmean(errors)
        print_row(f"{size} × {size}", identify.__name__, f"{plain:.3g}", f"{cubic / plain:.2f}")


def step():
    """A planned step, against a linear model that has as many regressors through more lags."""
    print_header("system", "regressors", "µs a step", "linear model, µs", "ratio")
    for name in "valve", "pendulum", "hardening_spring":
        system = SYSTEMS[name]()
        model = model_of(system)
        lags = -(-(model.n_regressors - 1) // (model.n_units + model.n_inputs))
        peer = lagged(lags, None, model.n_units, model.n_inputs)

        def run(model, system=system):
            goal = None if system.corner else dopt.StepResponse(60)
            strategy = dopt.LookAhead(goal=goal)
            experiment = dopt.Experiment(model, BOX, strategy, prior=TUNED, seed=0)
            result = experiment.run(system.rig(0), plants.STEPS)
            assert np.trace(result.noise_covariance) < 0.2 * result.responses.var(0).sum()

        times = race([partial(run, model), partial(run, peer)], 3, time.process_time)
        ours, theirs = 1e6 * times / plants.STEPS
        print_row(name, model.n_regressors, f"{ours:.0f}", f"{theirs:.0f}", f"{ours / theirs:.2f}")


def public_recordings(data):
    """For each: the rows to fit, the rows to test on, and how many of its unit make a volt."""
    tanks = np.genfromtxt(data / "recordings/cascaded-tanks.csv", delimiter=",", skip_header=1)
    yield "tanks, V", tanks[:, [0, 2]], [tanks[:, [1, 3]]], 1
    file = loadmat(data / "recordings/silverbox.mat")
    box = np.column_stack([file["V1"].ravel(), file["V2"].ravel()])
    split = 40650 + 3 * (127400 - 40650) // 4
    yield "Silverbox, mV", box[40650:split], [box[split:127400], box[100:40575]], 1000


def our_fit(train, lags, features=CUBIC):
    result = dopt.fit(lagged(lags, features), *train.T, prior=TUNED)
    return lambda test: result.simulate(test[WARM_UP:, 0], history=tuple(test[:WARM_UP].T))[:, 0]


def frols_fit(train, lags, terms):
    """With the number of terms given, so that none of its time goes to choosing that."""
    from sysidentpy.basis_function import Polynomial
    from sysidentpy.model_structure_selection import FROLS
    from sysidentpy.parameter_estimation import LeastSquares

    peer = FROLS(
        ylag=lags,
        xlag=lags + 1,
        order_selection=False,
        n_terms=terms,
        estimator=LeastSquares(),
        basis_function=Polynomial(3),
    )

    def advanced(rows):  # its newest input is at lag 1, and dopt's at lag 0
        return np.roll(rows[:, :1], -1, axis=0)

    def simulate(test):
        test = test[WARM_UP - peer.max_lag :]
        return peer.predict(X=advanced(test), y=test[: peer.max_lag, 1:])[peer.max_lag :, 0]

    peer.fit(X=advanced(train), y=train[:, 1:])
    return simulate


def recordings(data):
    print_header("recording", "model", "free-run error", "seconds to fit")
    for name, train, tests, scale in public_recordings(Path(data)):
        models = {
            "linear, 10 lags": partial(our_fit, train, 10, None),
            "Polynomial(3), 10 lags": partial(our_fit, train, 10),
        }
        sizes = [(3, 20), (3, 40), (5, 40)] + [(3, 10), (5, 20), (10, 20)] * (len(train) < 2000)
        for size in sorted(sizes):
            models["SysIdentPy, {} lags, {} terms".format(*size)] = partial(frols_fit, train, *size)
        for label, fit in models.items():
            if len(train) < 2000:
                fit()  # loads what is imported lazily
            fitted = []
            taken = seconds(lambda fit=fit, to=fitted: to.append(fit()), time.process_time)
            errors = [scale * np.sqrt(np.mean((fitted[0](t) - t[WARM_UP:, 1]) ** 2)) for t in tests]
            print_row(name, label, " and ".join(f"{e:.3g}" for e in errors), f"{taken:.3g}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["design", "alarms", "linear", "step", "recordings"])
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, default=30)
    given = parser.parse_args()
    seeds = range(1000, 1000 + given.seeds)
    warnings.simplefilter("ignore")  # a simulation that diverges shows in its error
    {
        "design": lambda: design(given.names, seeds),
        "alarms": lambda: alarms(seeds),
        "linear": lambda: linear(seeds),
        "step": step,
        "recordings": lambda: recordings(*given.names),
    }[given.study]()
