"""A logger's file as it comes: text stamps, a change of the clocks, and an hour that is missing."""

import io

import numpy as np
import pandas as pd

import dopt

model = dopt.Model(n_units=1, n_inputs=1, input_delay=1, intercept=True)
room = dopt.Network(model, F=0.9, B=0.6, noise_covariance=0.05**2, bias=1.8, seed=0)
heater = np.random.default_rng(0).uniform(0, 1, 30).repeat(15)
stamps = pd.date_range("2025-10-25 22:00", periods=450, freq="min", tz="Europe/Berlin")
log = pd.DataFrame({"heater": heater, "room": [room(power)[0] for power in heater]}, stamps)[90:]
file = io.StringIO(log.drop(log.index[120:180]).to_csv())

table = pd.read_csv(file, index_col=0)
result = dopt.fit(model, table[["heater"]], table[["room"]])
print(result)
assert result.trial.max() == 1  # the missing hour is a gap, and the change of the clocks is none
assert abs(result.F.item() - 0.9) < 0.02

dopt.plots.traces(result)[0].figure.savefig("logged-recording.png", dpi=80)
