"""Physical units are converted, or refused by name; never dropped."""

import numpy as np
import pandas as pd
import pint
import pytest
import quantities
from helpers import BOX, assert_close, simulated

import dopt

MODEL = dopt.Model(2, 2)
_, U, R = simulated(MODEL, 60)
REGISTRY = pint.UnitRegistry()


@pytest.fixture(params=[REGISTRY, quantities], ids=["pint", "quantities"])
def si(request):
    return request.param


def test_trials_are_converted_to_the_first_one_s_units(si, tmp_path):
    first, second = (U * si.pA, R * si.mV), (U / 1000 * si.nA, R / 1000 * si.V)
    expected = dopt.fit_trials(MODEL, [(U, R), (U, R)])
    dopt.fit(MODEL, *first).save(tmp_path / "pilot")
    pilot = dopt.Result.load(tmp_path / "pilot")
    for result in (
        dopt.fit_trials(MODEL, [first, second]),
        dopt.fit(MODEL, *second, prior=pilot.posterior),
    ):
        assert_close(result.posterior.scatter, expected.posterior.scatter, 1e-8)
        assert_close(result.responses[-60:], R)
    assert_close(pilot.predict(*second), pilot.predict(U, R))
    assert (np.asarray(second[1].magnitude) == R / 1000).all()
    with pytest.raises(ValueError, match=r"trial 1: responses must be in mV.*got nA"):
        dopt.fit_trials(MODEL, [first, (U, R * si.nA)])


def test_a_stimulus_is_converted_to_the_domain_s_unit(si):
    experiment = dopt.Experiment(MODEL, dopt.Box(-500 * si.pA, 1000 * si.pA))
    assert set(experiment.ask()) <= {-500, 1000}
    experiment.tell([1 * si.mV, 2 * si.s], [0.5, 1] * si.nA)
    experiment.tell([1 * si.V, 2 * si.ms], [1 * si.nA, 3 * si.pA])
    experiment.tell([7, 8], [5, 6])
    assert_close(experiment.result().inputs, [[500, 1000], [1000, 3], [5, 6]])
    assert_close(experiment.result().responses, [[1, 2], [1000, 0.002], [7, 8]])


def test_a_list_of_quantities_is_converted_entry_by_entry(si):
    mixed = [row * si.mV if t % 2 == 0 else row / 1000 * si.V for t, row in enumerate(R)]
    for responses in mixed, [list(row) for row in mixed]:
        assert_close(dopt.fit(MODEL, U, responses).responses, R)
    assert_close(dopt.fit(dopt.Model(1, 2), U, [row[0] for row in mixed]).responses, R[:, :1])


def test_settings_in_two_units_are_refused_naming_both(si):
    pilot = dopt.fit(MODEL, U * si.pA, R).posterior
    saturating = dopt.Model(2, 2, nonlinearity=dopt.Tanh(lower=-9 * si.nA, upper=9 * si.nA))
    for make in (
        lambda: dopt.Box(-500 * si.pA, 1 * si.nA),
        lambda: dopt.Box(0, [500, 5] * si.pA, max_step=1 * si.nA),
        lambda: dopt.Ball(1 * si.nA, [0, 5] * si.pA),
        lambda: dopt.Logistic(lower=1 * si.pA, upper=2 * si.nA),
        lambda: dopt.Experiment(MODEL, dopt.Sparse(1 * si.nA, 1), prior=pilot),
        lambda: dopt.Experiment(MODEL, dopt.Candidates(U * si.nA), prior=pilot),
        lambda: dopt.fit(MODEL, U * si.pA, R, prior=MODEL.prior(input_scale=1 * si.nA)),
        lambda: dopt.fit(saturating, U, R * si.pA),
    ):
        with pytest.raises(ValueError, match=r"in pA.*got nA"):
            make()


def test_each_channel_may_have_its_own_unit(si):
    upper = pd.Series({"led": 0, "laser": 0}, dtype=object)
    upper["led"], upper["laser"] = 5 * REGISTRY.V, 2 * REGISTRY.mW
    experiment = dopt.Experiment(MODEL, dopt.Box(0, upper), input_names=["laser", "led"])
    experiment.tell(R[0], [0.001 * si.W, 500 * si.mV])
    assert experiment.domain.upper.tolist() == [2, 5]
    assert_close(experiment.result().inputs, [[1, 0.5]])


def test_temperatures_keep_their_offset():
    celsius = REGISTRY.Quantity(R, "degC")
    assert_close(dopt.fit_trials(MODEL, [(U, celsius), (U, celsius.to("K"))]).responses[60:], R)
    dopt.Box(*(REGISTRY.Quantity(x, "degC") for x in (0, 9)), max_step=1 * REGISTRY.delta_degC)


def test_a_deadline_is_in_seconds(si):
    assert dopt.Experiment(MODEL, BOX, dopt.Infomax(deadline=5 * si.ms)).strategy.deadline == 0.005


def test_an_xarray_keeps_its_names_units_and_time():
    xarray = pytest.importorskip("xarray")
    coords = {"time": np.delete(np.arange(61), 30), "cell": ["PV", "SST"]}
    r = xarray.DataArray(R * REGISTRY.mV, coords)
    result = dopt.fit_trials(MODEL, [(U, r), (U, r.copy(data=r.data.to("V"))[:, ::-1])])
    assert_close(result.responses[60:], R)
    assert (result.unit_names, result.trial[-1]) == (("PV", "SST"), 3)
