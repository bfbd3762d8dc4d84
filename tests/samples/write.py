"""Writes the samples of the current file format: python tests/samples/write.py

Beside each file is a JSON of what it showed. Once a version is released, its samples never change.
"""

import json
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd
import pint

import dopt
from dopt._files.format import VERSION

ARRAYS = ("F", "B", "bias", "noise_covariance", "inputs", "responses", "noise", "used", "trial")


def write(name, thing, arrays=ARRAYS):
    path = Path(__file__).with_name(f"version-{VERSION}{name}.npz")
    shown = {"repr": repr(thing)}
    result = thing
    if isinstance(thing, dopt.Experiment):
        shown["asked"], result = thing.ask().tolist(), thing.result()
    shown |= {"unit_names": result.unit_names, "input_names": result.input_names}
    for key in arrays:
        values = np.array(attrgetter(key)(result), float)
        shown[key] = np.where(np.isnan(values), None, values).tolist()
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in shown.items())
    path.with_suffix(".json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    thing.save(path)


def labelled_experiment():
    curve = dopt.Logistic(upper=pd.Series({"SST": 40, "PV": 80}))
    model = dopt.Model(2, 2, input_delay=1, intercept=True, nonlinearity=curve)
    box = dopt.Box(0, pd.Series({"led": 2, "laser": 1}), max_step=0.5 * pint.Unit("mW"))
    names = {"unit_names": ["PV", "SST"], "input_names": ["laser", "led"]}
    experiment = dopt.Experiment(model, box, dopt.LookAhead(), seed=0, record=16, **names)
    experiment.run(dopt.Network.random(experiment.model, seed=0), 30)
    return experiment


def fit_across_a_gap(result):
    responses = pd.DataFrame(result.responses, columns=result.unit_names).drop(index=7)
    return dopt.fit(result.model, np.delete(result.inputs, 7, axis=0), responses)


def sparse_counts():
    model = dopt.Model(3, 3, intercept=True, nonlinearity="exp", likelihood="poisson")
    prior = dopt.SparsePrior(B=np.eye(3), signs=[-1, 0, 0])
    experiment = dopt.Experiment(model, dopt.Sparse(1, 1), dopt.LookAhead(), prior=prior, seed=0)
    experiment.run(dopt.Network.random(model, seed=0), 20)
    experiment.tell([1, np.nan, 0], [0, 1, 0])
    return experiment


def synaptic_map():
    model = dopt.Model(2, 12, unit_lags=0, intercept=True, likelihood="synaptic")
    experiment = dopt.Experiment(model, dopt.Sparse(2, 3, rest=1), prior=dopt.SparsePrior(), seed=0)
    experiment.run(dopt.Network(model, None, -np.eye(2, 12), 0.01, seed=0), 24)
    experiment.tell([np.nan, 0.1], np.eye(12)[5])
    return experiment


def live_plant():
    model = dopt.Model(1, 1, unit_lags=3, input_lags=3, intercept=True)
    strategy = dopt.LookAhead(goal=dopt.StepResponse(20))
    options = {"limits": dopt.ResponseLimits(-2, 2, start=0.5), "feedback": True, "record": 16}
    experiment = dopt.Experiment(
        model, dopt.Box(-1, 1), strategy, prior=dopt.TunedPrior(), seed=0, **options
    )
    network, response = dopt.Network.random(model, seed=0), np.zeros(1)
    for _ in range(90):
        delivered = experiment.ask() - 0.1 * response
        experiment.tell(response := network(delivered), delivered)
    return experiment


def curved_plant_with_a_glitch():
    model = dopt.Model(1, 1, unit_lags=2, input_lags=2, intercept=True, features=dopt.Polynomial(2))
    strategy = dopt.LookAhead(goal=dopt.StepResponse(10))
    limits = dopt.ResponseLimits(-4, 4, operating_point=0.2)
    options = {"prior": dopt.TunedPrior(), "limits": limits, "record": 16}
    experiment = dopt.Experiment(model, dopt.Box(-1, 1), strategy, seed=0, **options)
    network = dopt.Network.random(model, seed=0)
    for step in range(120):
        response = network(experiment.ask())
        experiment.tell([-999] if step == 112 else response)
    return experiment


def other_settings():
    """Small experiments, with each kind of setting that no other sample holds."""
    ball, rows = dopt.Ball(1, 0.1), dopt.Candidates([[-1.0], [0.5], [1.0]])
    band, run = dopt.FrequencyBand(0.1, 0.2), dopt.Simulation([1, 0, -1])
    strategies = [
        *(dopt.Infomax(), dopt.NoiseInfomax(), dopt.TauInfomax(5), dopt.TauZero(20), dopt.Zero()),
        *(dopt.Uniform(), dopt.RandomVertex(), dopt.RandomSwitching(3)),
        *(dopt.LookAhead(goal=band), dopt.LookAhead(goal=run)),
    ]
    curves = [dopt.Tanh(), dopt.Softplus(), dopt.LeakyReLU(slope=0.2)]
    for k, strategy in enumerate(strategies):
        model = dopt.Model(1, 1, nonlinearity=curves[k] if k < len(curves) else "identity")
        experiment = dopt.Experiment(model, rows if k % 2 else ball, strategy, seed=k, record=2)
        experiment.run(dopt.Network.random(model, seed=k), 12)
        yield experiment


def refined_plant():
    model, rng = dopt.Model(2, 1, unit_lags=5, input_lags=5), np.random.default_rng(0)
    lags = dopt.Network(dopt.Model(2, 1), np.diag([0.9, 0.6]), [[0.2], [-0.4]], 0.0)
    inputs = rng.choice([-1.0, 1.0], (30, 1)).repeat(10, axis=0)
    responses = np.array([lags(row) for row in inputs]) + 0.05 * rng.normal(size=(300, 2))
    responses[100, 0] += 5
    table = pd.DataFrame(responses, columns=["level", "heat"])
    return dopt.fit(model, inputs, table, prior=dopt.TunedPrior()).refine()


if __name__ == "__main__":
    write("-live", live_plant())
    write("-sparse", sparse_counts())
    write("-map", synaptic_map())
    write("", labelled_experiment())
    write("-result", fit_across_a_gap(labelled_experiment().result()))
    write("-curved", curved_plant_with_a_glitch(), (*ARRAYS, "feature_weights", "set_aside"))
    write("-refined", refined_plant(), ("gain.mean", "gain.low", "gain.high", "spikes"))
    for k, experiment in enumerate(other_settings()):
        write(f"-settings-{k}", experiment)
