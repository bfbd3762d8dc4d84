"""Prints a digest of the stimuli and the posterior for each of many set-ups.

A change that is meant to leave behaviour alone must leave this output alone, to the bit:

    python bench/fingerprint.py > before.txt
    python bench/fingerprint.py | diff before.txt -
"""

import hashlib
import itertools
import pickle
import warnings

import numpy as np

import dopt

STEPS = 150
COUNTS = {"intercept": True, "likelihood": "poisson"}
MODELS = {
    "plain": dopt.Model(3, 2),
    "lags": dopt.Model(2, 2, unit_lags=3, input_lags=4, input_delay=2, intercept=True),
    "static": dopt.Model(2, 3, unit_lags=0, intercept=True),
    "tanh": dopt.Model(4, 2, unit_lags=2, nonlinearity=dopt.Tanh(gain=6)),
    "exp counts": dopt.Model(4, 4, unit_lags=2, nonlinearity="exp", **COUNTS),
    "softplus counts": dopt.Model(3, 2, input_lags=2, nonlinearity="softplus", **COUNTS),
}
PRIORS = {"default": None, "tuned": dopt.TunedPrior(), "sparse": dopt.SparsePrior()}
STRATEGIES = [
    dopt.Infomax(),
    dopt.TauInfomax(20),
    dopt.LookAhead(),
    dopt.LookAhead(6, criterion="D"),
    dopt.LookAhead(goal=dopt.StepResponse(20)),
]


def digest(result, *more):
    parts = result.inputs, result.posterior.mean, result.posterior.standard_errors, result.noise
    return hashlib.sha1(b"".join(np.asarray(part).tobytes() for part in parts + more)).hexdigest()


def run(model, strategy, *, domain=None, bent=False, **options):
    """With gaps, a second trial, a pickle and a block."""
    network = dopt.Network.random(model, seed=1)
    experiment = dopt.Experiment(model, domain or dopt.Box(-1, 1), strategy, seed=2, **options)
    for step in range(STEPS * (3 if bent else 1)):
        u = experiment.ask()
        if options.get("feedback"):
            u = u - 0.1 * experiment.posterior.mean[0, 0]
        r = network(u)
        r = r + 0.3 * r**2 if bent else r
        r[0] = np.nan if step % 37 == 0 else r[0]
        experiment.tell(r, u)
        if step == 60:
            experiment.new_trial()
        if step == 90:
            experiment = pickle.loads(pickle.dumps(experiment))
    return experiment.result(), experiment.plan(5), experiment.expected_error


def digests():
    for (name, model), (kind, prior) in itertools.product(MODELS.items(), PRIORS.items()):
        for strategy in STRATEGIES:
            result, *more = run(model, strategy, prior=prior)
            yield f"{name}, {kind}, {strategy}", digest(result, *more)
        u, r = result.inputs, result.responses
        fitted = dopt.fit_trials(model, [(u[:70], r[:70]), (u[70:], r[70:])], prior=prior)
        yield f"{name}, {kind}, fit", digest(fitted, *fitted.predict_interval(u, r))
    lags, wide = MODELS["lags"], dopt.Model(70, 70)
    curved = dopt.Model(
        1, 2, unit_lags=2, input_lags=2, input_delay=1, intercept=True, features=dopt.Polynomial(2)
    )
    for name, model, strategy, options in [
        ("band", lags, dopt.LookAhead(goal=dopt.FrequencyBand(0, 0.1)), {}),
        ("simulation", lags, dopt.LookAhead(goal=dopt.Simulation(np.eye(9, 2))), {}),
        ("some weights", lags, dopt.LookAhead(criterion="D", weights=np.arange(15) % 2), {}),
        ("forgetting", lags, dopt.LookAhead(), {"forgetting": 0.98, "prior": PRIORS["sparse"]}),
        ("feedback", lags, STRATEGIES[-1], {"feedback": True}),
        ("limits", lags, STRATEGIES[-1], {"limits": dopt.ResponseLimits(-2, 2, start=0.1)}),
        ("curved, greedy", curved, dopt.Infomax(), {}),
        ("curved, planned", curved, dopt.LookAhead(), {"feedback": True}),
        ("curved, goal", curved, STRATEGIES[-1], {"prior": PRIORS["tuned"]}),
        (
            "curved, limits",
            curved,
            STRATEGIES[-1],
            {"limits": dopt.ResponseLimits(-1, 1, start=0.1)},
        ),
        ("hedged", MODELS["plain"], dopt.LookAhead(), {"prior": PRIORS["sparse"], "bent": True}),
        ("large", wide, dopt.LookAhead(), {"domain": dopt.Sparse(1, 4)}),
    ]:
        yield name, digest(*run(model, strategy, **options))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, found in digests():
        print(found[:12], name)
