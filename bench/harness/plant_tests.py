"""The one way in which plants are tested: the same model, prior and goal for all."""

import numpy as np

import dopt
from bench.systems.random_plants import recording, textbook_path

FIRST_SEED = 1000  # nothing was tuned from here on


def model_for(plant):
    return dopt.Model(*plant.impulse.shape[1:], unit_lags=20, input_lags=20, intercept=True)


def designed(plant, seed, **options):
    strategy = dopt.LookAhead(goal=dopt.StepResponse(plant.settle))
    experiment = dopt.Experiment(
        model_for(plant), dopt.Box(-1, 1), strategy, prior=dopt.TunedPrior(), seed=seed, **options
    )
    return experiment.run(plant.rig(seed), plant.steps, progress=False)


def played(plant, inputs, seed):
    responses = np.array(list(map(plant.rig(seed), inputs)))
    return dopt.fit(model_for(plant), inputs, responses, prior=dopt.TunedPrior())


def case(seed, trouble, path=textbook_path):
    size = 2 if seed % 3 == 2 else 1
    plant, u, y = recording(seed, trouble, size, path)
    model = dopt.Model(size, size, unit_lags=20, input_lags=20, intercept=True)
    return plant, dopt.fit(model, u, y, prior=dopt.TunedPrior())
