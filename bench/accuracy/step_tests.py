"""Step tests for a controller: python -m bench step_tests [--seeds 30] [table ...]

The plants are those of bench/systems/demanding_plants.py. The baseline is switching at its best
hold, scaled with hindsight to touch any limit. Ratios are geometric means over the plants.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy.signal import lfilter

import dopt
from bench.harness.plant_tests import FIRST_SEED
from bench.harness.timing import print_header, print_row
from bench.systems.demanding_plants import OFFSET, demanding_plant, published_column, step_response
from bench.systems.random_plants import random_plant, spread_path

GOALS = {"control": dopt.SetPointResponse, "step": dopt.StepResponse}
LENGTHS = np.rint(250 * 2 ** (np.arange(13) / 2)).astype(int)  # to 16,000 steps
SHARES, REST = (1.0, 0.4), np.zeros((1000, 1))


def model_of(outputs, inputs):
    return dopt.Model(outputs, inputs, unit_lags=20, input_lags=20, intercept=True)


def experiment_on(plant, goal, seed, bound=1):
    limits = (
        dopt.ResponseLimits(OFFSET - plant.limit, OFFSET + plant.limit)
        if plant.limit < np.inf
        else None
    )
    strategy = dopt.LookAhead(goal=GOALS[goal](plant.settle))
    model, box = model_of(*plant.paths.shape[:2]), dopt.Box(-bound, bound)
    return dopt.Experiment(model, box, strategy, prior=dopt.TunedPrior(), limits=limits, seed=seed)


def refined_steps(plant, inputs, responses):
    """A response was read a step after its row's input; for fit_plant, a row is one instant."""
    return (
        dopt.fit_plant(inputs[1:], responses[:-1], progress=False)
        .step_response(plant.settle + 1)
        .mean[1:]
    )


def played(plant, inputs, seed):
    return np.array(list(map(plant.rig(seed), inputs)))


def measured(case, size, seed):
    """For each test and each goal that judges it: the bound, and the error of refine; and peaks."""
    plant, rows = demanding_plant(seed, case, size), []
    results = [experiment_on(plant, goal, seed).run(plant.rig(seed), plant.steps) for goal in GOALS]
    estimates = [result.refine().step_response(plant.settle).mean for result in results]
    for goal in GOALS:
        bound, signal = plant.judge(goal), plant.switching(seed, plant.best_hold(goal))
        classical = plant.error(refined_steps(plant, signal, played(plant, signal, seed)), goal)
        rows += [
            [
                bound(result.inputs) / bound(signal),
                plant.error(steps, goal) / classical,
                abs(plant.clean(result.inputs)).max() / plant.limit,
            ]
            for result, steps in zip(results, estimates, strict=True)
        ]
    return rows


def print_cases(run, cases):
    columns = "For control: `SetPointResponse`", "`StepResponse`", "For steps: `StepResponse`"
    print_header("Bound / error of `refine`, over switching's", *columns, "Highest peak")
    for case, size in cases:
        rows = np.array(run(partial(measured, case, size)))
        ratios = np.exp(np.log(rows[:, [0, 1, 3], :2]).mean(axis=0))
        peak = rows[:, 0, 2].max()
        print_row(
            f"{case}, {size} × {size}",
            *("{:.2f} / {:.2f}".format(*pair) for pair in ratios),
            f"{peak:.2f}" if peak else "",
        )


def columns(run):
    print_cases(run, [("column", 2), ("column", 3)])


def others(run):
    print_cases(
        run,
        [
            ("limits", 2),
            ("unequal", 2),
            ("plain", 2),
            ("short", 2),
            ("spread", 2),
            ("drift", 2),
            ("drift", 1),
        ],
    )


def control_cost(plant, estimate, horizon=60, free=10, weight=1e-4):
    """Of dynamic matrix control on the true plant, for a step of each set point in turn."""
    (d, c), steps = estimate.shape[1:], 150
    model, truth = (
        np.pad(estimate, ((0, steps), (0, 0), (0, 0)), "edge"),
        step_response(plant.paths, steps),
    )
    ages = np.arange(horizon)[:, None] - np.arange(free)
    dynamic = (model[ages] * (ages >= 0)[..., None, None]).swapaxes(1, 2).reshape(horizon * d, -1)
    gains = np.linalg.solve(dynamic.T @ dynamic + weight * np.eye(free * c), dynamic.T)[:c]
    actual, expected, cost = np.zeros((steps, d, d)), np.zeros((len(model), d, d)), 0.0
    for t in range(steps):
        offset = actual[t - 1] - expected[t - 1] if t else 0
        move = gains @ (np.eye(d) - offset - expected[t : t + horizon]).reshape(-1, d)
        move = move.clip(-1e6, 1e6)
        actual[t:] += truth[: steps - t] @ move
        expected[t:] += model[: len(model) - t] @ move
        cost += np.sum((np.eye(d) - actual[t]) ** 2) + weight * np.sum(move**2)
    return cost


def lengths_needed(is_published, seed):
    """The first length from which a controller costs at most a tenth more, twice in a row."""
    plant = published_column() if is_published else demanding_plant(seed, "column")
    best, hold = (
        control_cost(plant, step_response(plant.paths, plant.settle)),
        plant.best_hold("control"),
    )
    whole = plant._replace(steps=LENGTHS[-1])
    experiment, rig = experiment_on(plant, "control", seed), whole.rig(seed)

    def designed(steps):
        return (
            experiment.run(rig, steps - experiment.steps).refine().step_response(plant.settle).mean
        )

    def switched(steps):
        part = plant._replace(steps=steps)
        return refined_steps(
            plant, signal := part.switching(seed, hold), played(part, signal, seed)
        )

    def needed(test):
        passed = []
        for steps in LENGTHS:
            passed.append(control_cost(plant, test(steps)) <= 1.1 * best)
            if passed[-2:] == [True, True]:
                return LENGTHS[len(passed) - 2]
        return LENGTHS[-1]

    return needed(designed), needed(switched)


def controllers(run):
    print_header("Median steps to a controller within 10 %", "Designed", "Switching")
    for name, is_published in ("random columns", False), ("Skogestad's column", True):
        print_row(
            name,
            *(
                f"{steps:.0f}"
                for steps in np.median(run(partial(lengths_needed, is_published)), axis=0)
            ),
        )


def stopped(seed):
    plant = demanding_plant(seed, "plain")._replace(steps=3000)
    result = experiment_on(plant, "step", seed, bound=0.3).run(
        plant.rig(seed), plant.steps, until="good"
    )
    truth = step_response(plant.paths, plant.settle)
    misses = np.linalg.norm(result.refine().step_response(plant.settle).mean - truth, axis=0)
    return len(result.inputs), (misses / np.linalg.norm(truth, axis=0)).max()


def until(run):
    steps, errors = np.transpose(run(stopped))
    print_header("Test", "Median steps", "Runs with a path over 5 % off")
    print_row(
        '`until="good"`', f"{np.median(steps):.0f}", f"{np.sum(errors > 0.05)} of {len(errors)}"
    )


def fed(seed):
    """The share of steps outside, with the feed as a disturbance and with it unmeasured."""
    plant, rng = demanding_plant(seed, "limits"), np.random.default_rng([seed, 7])
    feed, pole = rng.uniform(-1, 1, 10).repeat(100), np.exp(-1 / rng.uniform(6, 20))
    effect = lfilter([0] * rng.integers(4) + [1 - pole], [1, -pole], feed / abs(feed).max())
    effect, shares = plant.limit / 2 * np.outer(effect, [1, rng.uniform(-1, 1)]), []
    limits = dopt.ResponseLimits(OFFSET - plant.limit, OFFSET + plant.limit)
    for measured in [2], []:
        strategy = dopt.LookAhead(goal=dopt.StepResponse(plant.settle))
        options = {"prior": dopt.TunedPrior(), "limits": limits, "disturbances": measured}
        experiment = dopt.Experiment(
            model_of(2, 2 + len(measured)), dopt.Box(-1, 1), strategy, seed=seed, **options
        )
        rig = plant.rig(seed)
        for value, moved in zip(50 + feed, effect, strict=True):
            experiment.tell(rig(experiment.ask()) + moved, disturbances=value if measured else None)
        shares.append(
            np.mean((abs(experiment.result().responses - OFFSET) > plant.limit).any(axis=1))
        )
    return shares


def feed(run):
    shares = 100 * np.array(run(fed))
    print_header("A feed", "Steps outside, %", "In the worst run")
    for name, own in zip(("measured", "not measured"), shares.T, strict=True):
        print_row(name, f"{own.mean():.2f}", f"{own.max():.1f}")


def drifting(seed):
    """For each length of the goal: the bound over switching's, and the cover of a slow tail."""
    plant, rows = demanding_plant(seed, "drift", 1), []
    bound, tailed = plant.judge(), random_plant(seed, path=spread_path)
    classical, load = bound(plant.switching(seed, plant.best_hold())), played(plant, REST, seed)
    truth = tailed.impulse.cumsum(axis=0)[: tailed.settle]
    for share in SHARES:
        test = experiment_on(plant._replace(settle=int(share * plant.settle)), "step", seed)
        ratio = bound(test.run(plant.rig(seed), plant.steps).inputs) / classical
        test = experiment_on(plant._replace(settle=int(share * tailed.settle)), "step", seed)
        inputs = REST.copy()
        for t, noise in enumerate(load):
            inputs[t] = test.ask()
            test.tell(noise + tailed.impulse[t::-1, 0, 0] @ inputs[: t + 1])
        _, low, high = test.result().refine().step_response(tailed.settle)
        rows.append([np.log(ratio), np.mean((low <= truth) & (truth <= high))])
    return rows


def drift(run):
    print_header("Goal over settling time", "Bound over switching's", "A slow tail inside its band")
    for share, (ratio, covered) in zip(SHARES, np.mean(run(drifting), axis=0), strict=True):
        print_row(f"{share}", f"{np.exp(ratio):.2f}", f"{covered:.0%}")


def main():
    tables = {table.__name__: table for table in (columns, others, controllers, until, feed, drift)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("tables", nargs="*", help=", ".join(tables))
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    with ProcessPoolExecutor(initializer=warnings.simplefilter, initargs=("ignore",)) as pool:
        for name in options.tables or tables:
            tables[name](lambda job: list(pool.map(job, seeds)))


if __name__ == "__main__":
    main()
