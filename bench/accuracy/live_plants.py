"""Limits on the responses, and identification under a controller.

python -m bench live_plants [--seeds 30] [limits inverse dead_times delay reactor circuit ...]
"""

import argparse
import warnings

import numpy as np
from scipy.signal import cont2discrete

import dopt
from bench.harness.plant_tests import FIRST_SEED, designed, played
from bench.systems import process_plants


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def against_switching(name, make, seeds):
    ours, theirs, sizes = [], [], []
    for seed in seeds:
        plant = make(seed)
        result = designed(plant, seed, limits=dopt.ResponseLimits(1.4, 2.6))
        sizes.append(abs(plant.clean(result.inputs)).max(axis=1) / 0.6)
        inputs = plant.switching(seed)
        other = played(plant, inputs * 0.6 / abs(plant.clean(inputs)).max(), seed)
        for errors, fitted in (ours, result), (theirs, other):
            errors.append(100 * plant.step_error(fitted.step_response(plant.settle).mean))
    print(
        f"  {name:<16} outside {100 * np.mean(np.array(sizes) > 1):.2f} %, "
        f"peak {np.max(sizes):.2f} of the limit, error {rms(ours):.2f} / {rms(theirs):.2f} %",
        flush=True,
    )


def limits(seeds):
    """Within 2 ± 0.6, against switching that is scaled, with hindsight, to just touch that."""
    for make in process_plants.TEXTBOOK:
        against_switching(make.__name__, lambda seed, make=make: make(), seeds)


def inverse(seeds):
    """The same for (1 - z s) / ((a s + 1)(b s + 1)), which first moves the wrong way."""

    def make(seed):
        rng = np.random.default_rng([seed, 5])
        a = rng.uniform(8, 20)
        b, z = a * rng.uniform(0.2, 0.5), a * rng.uniform(0.4, 2)
        t = np.maximum(np.arange(1, 1001) - rng.uniform(0, 4), 0)[:, None, None]
        response = 1 - ((a + z) * np.exp(-t / a) - (b + z) * np.exp(-t / b)) / (a - b)
        return process_plants.scaled(response, 100, 25)

    against_switching("inverse response", make, seeds)


def dead_times(seeds):
    """The same for 3 × 3 lags of 6 to 20 steps, after dead times of 2 to 17."""

    def make(seed):
        rng = np.random.default_rng([seed, 6])
        gains = rng.uniform(0.5, 2, (3, 3)) * rng.choice([-1, 1], (3, 3))
        lags, dead = rng.uniform(6, 20, (3, 3)), rng.uniform(2, 17, (3, 3))
        return process_plants.lags_with_dead_time(gains, lags, dead, 100, 25, 1)

    against_switching("3 × 3", make, seeds)


def delay(seeds):
    """A near-integrator after a dead time of 60 steps, always pushed at its limit; risk 0.2 %."""

    class Push:
        def choose(self, context):
            return [-3.0]

    model, bounds = dopt.Model(1, 1, input_delay=60), dopt.ResponseLimits(lower=-5, risk=0.002)
    found = []
    for seed in seeds:
        network = dopt.Network(model, [[0.998]], [[0.1]], 0.08**2, seed=seed)
        experiment = dopt.Experiment(model, dopt.Box(-3, 3), Push(), limits=bounds, seed=seed)
        found.append(experiment.run(network, 3000, progress=False).responses / -5)
    print(f"  outside {100 * np.mean(np.array(found) > 1):.3f} %, peak {np.max(found):.2f}")


def stirred_tank(seed, minutes=0.1):
    """Seborg, Edgar and Mellichamp's exothermic reactor, from its cool steady state at 300 K."""
    rng, state, peak = np.random.default_rng(seed), np.array([0.87725, 324.475]), [0.0]

    def step(coolant):
        for _ in range(100):
            concentration, temperature = state
            rate = min(7.2e10 * np.exp(-8750 / temperature), 50 / minutes) * concentration
            heat = 5e4 / 239 * rate + 5e4 / 23900 * (coolant[0] - temperature)
            change = 1 - concentration - rate, 350 - temperature + heat
            state[:] += minutes / 100 * np.array(change)
            peak[0] = max(peak[0], state[1])
        return state[1:] + 0.1 * rng.normal()

    return step, peak


def reactor(seeds):
    """It has ignited once it passes 350 K."""
    model = dopt.Model(1, 1, unit_lags=20, input_lags=20, intercept=True)
    strategy = dopt.LookAhead(goal=dopt.StepResponse(60))
    for name, bounds in ("no limit", None), ("335 K", dopt.ResponseLimits(upper=335)):
        peaks = []
        for seed in seeds:
            plant, peak = stirred_tank(seed)
            options = {"prior": dopt.TunedPrior(), "limits": bounds, "seed": seed}
            dopt.Experiment(model, dopt.Box(295, 305), strategy, **options).run(plant, 600)
            peaks += peak
        ignited = np.count_nonzero(np.array(peaks) > 350)
        print(f"  {name:<9} ignited {ignited} of {len(peaks)}, hottest {max(peaks):.1f} K")


def circuit(seeds):
    """Twenty excitatory cells at a spectral radius of 0.97, with three lights on at once."""
    model = dopt.Model(20, 20)
    for name, bounds in ("no limit", None), ("limit 2", dopt.ResponseLimits(upper=2)):
        rates = []
        for seed in seeds:
            rng = np.random.default_rng(seed)
            F = (rng.random((20, 20)) < 0.3) * rng.uniform(0.5, 1.5, (20, 20))
            F *= 0.97 / abs(np.linalg.eigvals(F)).max()
            network = dopt.Network(model, F, np.eye(20), 0.05**2, seed=seed)
            options = {"prior": dopt.TunedPrior(), "limits": bounds, "seed": seed}
            experiment = dopt.Experiment(model, dopt.Sparse(1, 3), dopt.LookAhead(), **options)
            rates.append(experiment.run(network, 600).responses.max(axis=1))
        above = 100 * np.mean(np.array(rates) > 2)
        print(f"  {name:<9} above 2: {above:.2f} %, peak {np.max(rates):.2f}")


def loop(numerator, denominator, period, noise, control, seed):
    """A rig whose controller sees the last readings, and the plant's true frequency response."""
    top, bottom, _ = cont2discrete((numerator, denominator), period)
    top, rng = top[0, 1:], np.random.default_rng(seed)
    inputs, outputs, readings = np.zeros(len(top)), np.zeros(len(top)), [0.0, 0.0]

    def step(asked):
        inputs[:] = [control(asked[0], readings), *inputs[:-1]]
        outputs[:] = [top @ inputs - bottom[1:] @ outputs, *outputs[:-1]]
        readings.append(outputs[0] + noise * rng.normal())
        return readings[-1:], inputs[:1].copy()

    def truth(frequencies):
        back = np.exp(-2j * np.pi * frequencies)
        return np.polyval(top[::-1], back) / np.polyval(bottom[::-1], back)

    return step, truth


def closed_loop_errors(make_loop, amplitude, band, holds, seeds):
    model = dopt.Model(1, 1, unit_lags=20, input_lags=20, intercept=True)
    strategies = {f"switching {hold}": dopt.RandomSwitching(hold) for hold in holds}
    strategies["designed"] = dopt.LookAhead(goal=dopt.FrequencyBand(*band))
    frequencies, errors = np.geomspace(*band, 60), {}
    for name, strategy in strategies.items():
        found = []
        for seed in seeds:
            rig, truth = make_loop(seed)
            options = {"prior": dopt.TunedPrior(), "feedback": True, "seed": seed}
            experiment = dopt.Experiment(
                model, dopt.Box(-amplitude, amplitude), strategy, **options
            )
            gains = experiment.run(rig, 1000).frequency_response(frequencies).mean[:, 0, 0]
            misses, sizes = abs(gains - truth(frequencies)), abs(truth(frequencies))
            found.append((rms(misses) / rms(sizes), rms(misses / sizes)))
        errors[name] = 100 * np.sqrt(np.mean(np.square(found), axis=0))
        print(
            "  {:<14} error {:.2f} % overall, {:.2f} % point by point".format(name, *errors[name])
        )
    ours = errors.pop("designed")
    print(
        "  over the best switching: {:.2f} and {:.2f}".format(
            *ours / np.min([*errors.values()], axis=0)
        )
    )


def pendulum(seeds):
    """9.81 / (s² - 9.81) every 20 ms, under u = v - 3 y - 0.6 dy/dt, from 1 to 30 rad/s."""

    def control(asked, y):
        return asked - 3 * y[-1] - 0.6 * (y[-1] - y[-2]) / 0.02

    band = np.array([1, 30]) * 0.02 / (2 * np.pi)
    closed_loop_errors(
        lambda seed: loop([9.81], [1, 0, -9.81], 0.02, 0.002, control, seed),
        0.05, band, (3, 10, 30, 100), seeds,
    )  # fmt: skip


def valve(seeds):
    """2 / ((20 s + 1)(4 s + 1)) under PI, through a valve that saturates at ±1."""

    def control(asked, y):
        return np.clip(asked - 1.5 * y[-1] - 0.1 * sum(y), -1, 1)

    closed_loop_errors(
        lambda seed: loop([2], [80, 24, 1], 1, 0.05, control, seed),
        0.8, (0.002, 0.05), (3, 10, 30, 100), seeds,
    )  # fmt: skip


if __name__ == "__main__":
    studies = {
        study.__name__: study
        for study in (limits, inverse, dead_times, delay, reactor, circuit, pendulum, valve)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    options = parser.parse_args()
    warnings.simplefilter("default")
    for name in options.studies:
        print(f"{name}: {studies[name].__doc__}", flush=True)
        studies[name](range(options.first_seed, options.first_seed + options.seeds))
