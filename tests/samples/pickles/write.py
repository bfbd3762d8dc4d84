"""Pins what the installed release pickles: python tests/samples/pickles/write.py

The file holds (object, what it showed when it was written) by name, for ``test_old_pickles.py``.
"""

import copy
import pickle
from functools import partial
from pathlib import Path

import numpy as np

import dopt

RESULT = "F B bias noise_covariance inputs responses noise information_gain gap used trial"


def shown(thing):
    """The numbers and texts by which an object is recognised. Looking may change the object."""
    if isinstance(thing, dopt.Experiment):
        return {"repr": repr(thing), "asked": thing.ask(), **shown(thing.result())}
    if isinstance(thing, dopt.Result):
        return {
            **{name: getattr(thing, name) for name in RESULT.split()},
            "names": repr((thing.model, thing.unit_names, thing.input_names)),
            "whiteness": thing.whiteness,
            "predicted": thing.predict(thing.inputs, thing.responses),
            **shown(thing.posterior),
        }
    if isinstance(thing, dopt.Refined):
        return {"repr": repr(thing), "step": thing.step_response(9).mean, "spikes": thing.spikes}
    if isinstance(thing, dopt.Posterior):
        return {name: getattr(thing, name) for name in ("precision", "mean", "scatter", "dof")}
    if isinstance(thing, dopt.UnitPosterior):
        return {name: getattr(thing, name) for name in ("mean", "standard_errors")}
    if isinstance(thing, dopt.Network):
        return {"next": thing(np.ones(thing.model.n_inputs)), "noise": thing.noise}
    if isinstance(thing, dopt.Prediction):
        return {"shape": thing.shape}
    if isinstance(thing, dopt.Context):
        return {"H": thing.H, "draw": thing.rng.random()}
    return {"repr": repr(thing)}


def examined(result):
    """With all that it caches."""
    shown(result), str(result), result.edges()
    return result


def things():
    box = dopt.Box([-1, 0], 1, max_step=0.5)
    rigs = [
        ("identity", box, dopt.Infomax(budget=50)),
        (dopt.Logistic(upper=[80, 40]), dopt.Ball(1, [0, 0.1]), dopt.LookAhead(4, weights=2)),
        ("tanh", dopt.Sparse([1, 2], 1), dopt.TauInfomax(5)),
        ("softplus", dopt.Candidates(np.eye(2)), dopt.RandomVertex()),
        (dopt.LeakyReLU(slope=0.2), box, dopt.TauZero(20)),
        (dopt.Nonlinearity(np.sinh, np.arcsinh), box, dopt.Uniform()),
    ]
    for k, (curve, domain, strategy) in enumerate(rigs):
        model = dopt.Model(2, 2, input_delay=k % 2, intercept=k > 2, nonlinearity=curve)
        network = dopt.Network.random(model, seed=k)
        prior = model.prior(precision=0.1, method="sherman-morrison" if k == 2 else "factored")
        options = {"forgetting": 0.98, "record": 9, "unit_names": ["PV", "SST"]} if k == 1 else {}
        experiment = dopt.Experiment(model, domain, strategy, prior=prior, seed=k, **options)
        experiment.run(network, 9)
        experiment.new_trial()
        experiment.tell([np.nan, 0.5], [0, 0])
        result = experiment.run(network, 14)
        experiment.ask()
        yield f"experiment {k}", experiment
        if k < 2:
            yield f"result {k}", result
    u, r = result.inputs, result.responses
    yield "fit", dopt.fit_trials(model, [(u[:9], r[:9]), (u[9:], r[9:])])
    yield "fit, examined", examined(dopt.fit(model, u, r))
    yield "comparison", dopt.compare(network, box, {"a": dopt.Zero()}, 5, runs=2, seed=0)
    yield "order", dopt.select_order(u, r, unit_lags=1, input_lags=1, input_delay=[0, 1])
    yield "network", network
    yield "posterior", result.posterior
    yield "prediction", result.posterior.predict(np.ones(5))
    yield "weights", result.standard_errors
    yield "solution", dopt.maximize_quadratic(np.eye(2), [1, 1], box)
    yield "context", experiment._context()
    yield "settings", (dopt.Exp(gain=2), dopt.NoiseInfomax(budget=9), dopt.Zero())
    yield from plants()
    yield from curved_plant()
    yield from own_features()
    yield from circuits()


def interrupted(experiment, plant):
    """Run it, with one response missing."""
    experiment.run(plant, 30)
    experiment.tell(np.full(experiment.model.n_units, np.nan), experiment.ask())
    return experiment.run(plant, 12)


def plants():
    model = dopt.Model(1, 1, unit_lags=2, input_lags=2, intercept=True)
    network, box = dopt.Network.random(model, seed=0), dopt.Box(-1, 1)

    def controlled(u):
        return network(0.9 * u), 0.9 * u

    limits = dopt.ResponseLimits(-3, 3, risk=0.02, start=0.1)
    rigs = [
        (dopt.LookAhead(goal=dopt.StepResponse(9)), {"limits": limits}, network),
        (dopt.LookAhead(goal=dopt.FrequencyBand(0.1, 0.2)), {"feedback": True}, controlled),
        (dopt.LookAhead(goal=dopt.Simulation([1, 0, -1])), {}, network),
        (dopt.RandomSwitching(3), {}, network),
    ]
    for k, (strategy, options, plant) in enumerate(rigs):
        experiment = dopt.Experiment(
            model, box, strategy, prior=dopt.TunedPrior(), seed=k, **options
        )
        result = interrupted(experiment, plant)
        experiment.ask()
        yield f"plant's experiment {k}", experiment
        yield f"plant's result {k}", examined(result)
    tuned = dopt.fit(model, result.inputs, result.responses, prior=dopt.TunedPrior())
    yield "tuned fit", examined(tuned)
    yield "refined", tuned.refine(order=1)
    yield "response", tuned.step_response(3)
    yield "goals' comparison", dopt.compare(network, box, {"a": rigs[0][0]}, 5, runs=2, seed=0)
    yield "plant's settings", (limits, dopt.TunedPrior(), *(rig[0] for rig in rigs))


def curved_plant():
    model = dopt.Model(1, 1, intercept=True, features=dopt.Polynomial(2))
    network, limits = dopt.Network.random(model, seed=0), dopt.ResponseLimits(upper=5)
    experiment = dopt.Experiment(
        model, dopt.Box(-1, 1), dopt.LookAhead(), prior=dopt.TunedPrior(), limits=limits, seed=0
    )
    result = interrupted(experiment, network)
    experiment.ask(), str(result)
    yield "curved experiment", experiment
    yield "curved result", result
    yield "curved network", network


def own_features():
    """Of a function that pickles by NumPy's name."""
    product = dopt.Features(partial(np.einsum, "...ij,...ij->...j"), ["r × u"])
    model = dopt.Model(1, 1, intercept=True, features=product)
    limits = dopt.ResponseLimits(-5, 5, start=0.1)
    experiment = dopt.Experiment(model, dopt.Box(-1, 1), dopt.Uniform(), limits=limits, seed=0)
    result = interrupted(experiment, dopt.Network.random(model, seed=0))
    experiment.ask()
    yield "experiment with own features", experiment
    yield "result with own features", result


def circuits():
    rates = dopt.Model(3, 3, intercept=True)
    counts = dopt.Model(3, 3, intercept=True, nonlinearity="exp", likelihood="poisson")
    sparse = dopt.SparsePrior(B=np.eye(3), signs=[1, 0, -1])
    for k, (model, prior) in enumerate([(rates, sparse), (counts, sparse), (counts, None)]):
        network = dopt.Network.random(model, seed=k)
        experiment = dopt.Experiment(
            model, dopt.Sparse(1, 1), dopt.LookAhead(), prior=prior, seed=k
        )
        result = interrupted(experiment, network)
        experiment.ask()
        yield f"circuit's experiment {k}", experiment
        yield f"circuit's result {k}", examined(result)
    yield "circuit's fit", examined(dopt.fit(model, result.inputs, result.responses, prior=sparse))
    yield "spiking network", network
    yield "unit posterior", result.posterior
    yield "drives", result.posterior.predict(np.ones(7))
    yield "edges", result.edges()
    yield "sparse prior", sparse


if __name__ == "__main__":
    pinned = {name: (thing, shown(copy.deepcopy(thing))) for name, thing in things()}
    Path(__file__).with_name(f"{dopt.__version__}.pickle").write_bytes(pickle.dumps(pinned, 4))
