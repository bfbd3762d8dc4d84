"""Limits on the responses of plants that are not linear, with and without features in the model.

The limits cut off a third of a process's steady responses, and about half of a machine's swing.

    python -m bench curved_limits [--seeds 30] [--first-seed 1000] [--models cubic] [valve ...]
"""

import argparse
import warnings

import numpy as np

import dopt
from bench.harness.plant_tests import FIRST_SEED
from bench.systems import nonlinear_plants as plants

LIMITS = {
    plants.valve: (-np.inf, 31.9),
    plants.neutralisation: (-np.inf, 8.5),
    plants.reversing_gain: (0.04, np.inf),
    plants.mixer: (-np.inf, 55.0),
    plants.friction: (-np.inf, 0.27),
    plants.pendulum: (-np.inf, [0.0, np.inf, np.inf]),
    plants.hardening_spring: ([-0.8, -np.inf], [0.8, np.inf]),
}


def newest_powers(responses, inputs):
    newest = np.concatenate([responses[..., 0, :], inputs[..., 0, :]], axis=-1)
    return np.concatenate([newest**2, newest**3], axis=-1)


FEATURES = {
    "linear": lambda channels: None,
    "cubic": lambda channels: dopt.Polynomial(3),
    "own": lambda channels: dopt.Features(newest_powers, [f"f{k}" for k in range(2 * channels)]),
}


def run(make, features, seed, strategy=None):
    """The noise-free responses as shares of the way from rest to a limit, and the result."""
    plant, (lower, upper) = make(), map(np.array, LIMITS[make])
    if not plant.corner:
        for _ in range(300):
            plant = plant._replace(start=plant.advance(plant.start, np.zeros(plant.n_inputs)))
    rest, lags = plant.read(plant.start), 1 if plant.corner else 20
    model = dopt.Model(
        len(rest),
        plant.n_inputs,
        unit_lags=lags,
        input_lags=lags,
        intercept=True,
        features=FEATURES[features](len(rest) + plant.n_inputs),
    )
    experiment = dopt.Experiment(
        model,
        dopt.Box(-1, 1),
        strategy or dopt.LookAhead(goal=None if plant.corner else dopt.StepResponse(60)),
        prior=dopt.TunedPrior(),
        limits=dopt.ResponseLimits(lower, upper),
        seed=seed,
    )
    result = experiment.run(plant.rig(seed), plants.STEPS, progress=False)
    assert abs(result.inputs).max() <= 1
    moves = np.array(list(map(plant.rig(0, quiet=True), result.inputs))) - rest
    return np.maximum(moves / (upper - rest), moves / (lower - rest)).max(axis=1), result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", nargs="*", default=[make.__name__ for make in LIMITS])
    parser.add_argument("--models", nargs="*", default=["linear", "cubic"], choices=FEATURES)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--hold", type=int, help="switch at random, in place of the design")
    options = parser.parse_args()
    strategy = options.hold and dopt.RandomSwitching(options.hold)
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    warnings.simplefilter("ignore", UserWarning)
    print(
        "| Plant | Model | Outside, % | In the worst run | Median peak | Highest | Set aside, % |"
    )
    print("| --- " * 7 + "|")
    for make in (getattr(plants, name) for name in options.plants):
        lower, upper = LIMITS[make]
        for features in options.models:
            shares, results = zip(*(run(make, features, s, strategy) for s in seeds), strict=True)
            responses = np.array([result.responses for result in results])
            outside = 100 * ((responses < lower) | (responses > upper)).any(axis=2).mean(axis=1)
            peaks = np.max(shares, axis=1)
            aside = 100 * np.mean([result.set_aside for result in results])
            figures = outside.mean(), outside.max(), np.median(peaks), peaks.max(), aside
            cells = make.__name__.replace("_", " "), features, *(f"{x:.2f}" for x in figures)
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
