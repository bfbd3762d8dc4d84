"""Physical units are converted, or refused by name; never dropped."""

import datetime
import itertools

import astropy.table
import astropy.time
import astropy.units as au
import numpy as np
import pandas as pd
import pint
import pyarrow as pa
import pytest
import quantities
from astropy.units import imperial
from astropy.utils.masked import Masked
from helpers import BOX, assert_close, simulated

import dopt

MODEL = dopt.Model(2, 2)
_, U, R = simulated(MODEL, 60)
REGISTRY = pint.UnitRegistry()


@pytest.fixture(params=[REGISTRY, quantities, au], ids=["pint", "quantities", "astropy"])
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
    assert (second[1] == R / 1000 * si.V).all()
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


def quantity(values, unit):
    return REGISTRY.Quantity(values, unit) if isinstance(unit, str) else values * unit


def second_trial(first, second):
    return dopt.fit_trials(MODEL, [(U, first), (U, second)]).responses[60:]


pq = quantities
SAME = [  # in pint, quantities and astropy
    ("uV", pq.uV, au.uV),
    ("Mohm", pq.MOhm, au.MOhm),
    ("mV / ms", pq.V / pq.s, au.mV / au.ms),
    ("mV ** 2 / Hz", pq.mV**2 / pq.Hz, au.mV**2 / au.Hz),
    ("V / Hz ** 0.5", pq.V / pq.Hz**0.5, au.V / au.Hz**0.5),
    ("kg * m / s ** 2", pq.N, au.kg * au.m / au.s**2),
    ("ml / min", pq.mL / pq.min, au.ml / au.min),
    ("count / s", pq.count / pq.s, au.ct / au.s),
    ("Hz", 1 / pq.s, au.Hz),
    ("percent", pq.percent, au.percent),
    ("dimensionless", pq.dimensionless, au.one),
    ("degC", pq.degC, au.deg_C),
    ("delta_degF", pq.degF, imperial.deg_F),
    ("delta_degC / min", pq.degC / pq.min, au.deg_C / au.min),
]


@pytest.mark.parametrize("units", SAME, ids=lambda units: units[0])
def test_one_unit_is_the_same_in_every_library(units):
    for first, second in itertools.permutations(units, 2):
        assert_close(second_trial(quantity(R, first), quantity(R, second)), R)
        box = dopt.Box(quantity(-1.0, first), quantity(2.0, second))
        assert (box.lower, box.upper) == (-1, 2)


@pytest.mark.parametrize(
    ("first", "second", "factor", "offset"),
    [
        ("uV", pq.mV, 1000, 0),
        ("fA", pq.pA, 1000, 0),  # which quantities does not have
        (pq.MOhm, au.kOhm, 0.001, 0),
        (au.m**2, "cm ** 2", 1e-4, 0),
        (au.Unit("10 mV"), au.V, 100, 0),
        (au.Unit("10 mV"), pq.mV, 0.1, 0),
        (au.one, au.percent, 0.01, 0),
        (au.percent, au.one, 100, 0),
        (au.one, pq.percent, 0.01, 0),
        ("dimensionless", au.percent, 0.01, 0),
        ("rad / s", "rpm", np.pi / 30, 0),
        ("degC", "degF", 5 / 9, -160 / 9),
        ("degC", pq.degF, 5 / 9, -160 / 9),
        ("degF", au.deg_C, 1.8, 32),
        (pq.degC, "degF", 5 / 9, -160 / 9),
        ("degC", pq.K, 1, -273.15),
        ("degC", au.mK, 0.001, -273.15),
        (au.mK, "degC", 1000, 273150),
        ("degR", "degF", 1, 459.67),
        ("delta_degC", "K", 1, 0),
        ("delta_degC", au.K, 1, 0),
        ("delta_degC", pq.degF, 5 / 9, 0),
        (pq.K, "delta_degF", 5 / 9, 0),
        (pq.K, pq.degR, 5 / 9, 0),
    ],
    ids=str,
)
def test_conversions_within_and_between_libraries(first, second, factor, offset):
    assert_close(second_trial(quantity(R, first), quantity(R, second)), factor * R + offset)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (pq.degC, pq.K, "degC.*got K.*temperature or a difference"),
        (pq.degC, pq.degF, "degC.*got degF.*temperature or a difference"),
        (pq.degC, "K", "degC.*got K.*temperature or a difference"),
        (au.K, au.deg_C, "K.*got deg_C.*temperature or a difference"),
        (au.deg_C, pq.degF, "deg_C.*got degF.*temperature or a difference"),
        ("degC", "delta_degC", "°C.*got Δ°C.*the other a difference"),
        ("delta_degC", "degF", "Δ°C.*got °F.*the other a difference"),
        ("degC", pq.mV, "°C.*got mV, which does not convert"),
        (au.one, au.mV, "dimensionless.*got mV, which does not convert"),
        ("Hz", "rpm", "Hz.*got rpm.*2π"),
        (pq.rad / pq.s, pq.Hz, "rad/s.*got Hz.*2π"),
    ],
    ids=str,
)
def test_what_has_no_one_conversion_is_refused_naming_both(first, second, message):
    with pytest.raises(ValueError, match=f"must be in {message}"):
        second_trial(quantity(R, first), quantity(R, second))


def told(domain, *stimuli, **options):
    experiment = dopt.Experiment(dopt.Model(1, 1), domain, **options)
    for value, unit in stimuli:
        experiment.tell([0.0], quantity(np.array([value]), unit))
    return experiment.result().inputs[:, 0]


def test_settings_tell_temperatures_from_differences():
    span, low, high = (quantity(*x) for x in [(9, "delta_degC"), (10, "degC"), (40, "degC")])
    for domain in dopt.Box(-span, span), dopt.Ball(span, 0 * span), dopt.Sparse(span, 1):
        assert_close(told(domain, (6, "K"), (6, "delta_degC"), (10.8, "delta_degF")), [6, 6, 6])
        with pytest.raises(ValueError, match=r"Δ°C.*got °C"):
            told(domain, (6, "degC"))
    goal = dopt.LookAhead(goal=dopt.Simulation(np.ones(3) * span))
    for step in span, 9 * REGISTRY.K, 9 * pq.degC:
        for domain in dopt.Box(low, high, max_step=step), dopt.Ball(step, low):
            assert_close(told(domain, (68, "degF"), (293.15, "K"), strategy=goal), [20, 20])
    with pytest.raises(ValueError, match=r"max_step must be in °C.*got degF"):
        dopt.Box(low, high, max_step=quantity(1, "delta_degF"))


def test_a_step_or_a_spread_alone_leaves_open_what_the_channel_holds():
    span = quantity(9, "delta_degC")
    prior = dopt.Model(1, 1).prior(input_scale=span)
    for domain, options in (dopt.Box(0, 40, max_step=span), {}), (BOX, {"prior": prior}):
        assert_close(told(domain, (20, "degC"), (293.15, "K"), **options), [20, 20])
        assert_close(told(domain, (6, "delta_degC"), (6, "K"), **options), [6, 6])
        with pytest.raises(ValueError, match="temperature or a difference"):
            told(domain, (6, "K"), **options)


def test_masks_and_units_are_both_kept():
    gone = R > 1
    spoilt, expected = np.where(gone, -999, R / 1000), np.where(gone, np.nan, R)
    assert gone.any()
    for masked in (
        Masked(spoilt * au.V, gone),
        list(Masked(spoilt * au.V, gone)),
        Masked(1000 * spoilt, gone),
        astropy.table.MaskedColumn(spoilt, mask=gone, unit="V"),
        astropy.table.Column(expected / 1000, unit="V"),
        REGISTRY.Quantity(np.ma.array(spoilt, mask=gone), "V"),
        np.ma.array(spoilt * au.V, mask=gone),
        np.ma.array(spoilt * pq.V, mask=gone),
    ):
        assert_close(second_trial(R * au.mV, masked), expected)
    experiment = dopt.Experiment(MODEL, BOX)
    experiment.tell(Masked([1.0, -999] * au.mV, [False, True]), U[0])
    assert_close(experiment.result().responses, [[1, np.nan]])


@pytest.mark.parametrize(
    "span",
    [
        120,
        2 * pq.min,
        2 * au.min,
        2 * REGISTRY.min,
        datetime.timedelta(minutes=2),
        np.timedelta64(2, "m"),
        np.array(120 * 10**9, "timedelta64[ns]"),
        pd.Timedelta("2min"),
        pd.date_range("2025", periods=2, freq="2min").freq,
        pa.scalar(datetime.timedelta(minutes=2)),
        astropy.time.TimeDelta(2 * au.min),
    ],
    ids=repr,
)
def test_every_length_of_time_is_read_in_seconds(span):
    result = dopt.fit(MODEL, U, R)
    assert result.to_control(span).dt == pytest.approx(120)
    assert dopt.LookAhead(deadline=span).deadline == pytest.approx(120)


@pytest.mark.parametrize(
    "span", [2 * pq.mV, np.timedelta64(1, "M"), np.timedelta64("NaT", "s"), pd.offsets.MonthEnd()]
)
def test_what_is_no_fixed_length_of_time_is_refused(span):
    with pytest.raises(ValueError, match="dt must be"):
        dopt.fit(MODEL, U, R).to_control(span)


def test_a_pure_number_does_not_lose_its_unit():
    for make in (
        lambda: dopt.FrequencyBand(0.1 * pq.Hz, 0.2 * pq.Hz),
        lambda: dopt.Experiment(MODEL, BOX, forgetting=np.timedelta64(1, "ns")),
        lambda: dopt.Model(1, 1, input_delay=np.timedelta64(5, "ns")),
    ):
        with pytest.raises(TypeError, match=r"must be (a real number|an integer)"):
            make()
    result = dopt.fit(MODEL, U, R)
    for respond in result.frequency_response, lambda f: dopt.plots.frequency_response(result, f):
        with pytest.raises(ValueError, match="in cycles a step, without a unit, got Hz"):
            respond([0.1, 0.2] * au.Hz)
    assert dopt.SparsePrior(0.5 * au.percent) == dopt.SparsePrior(0.005)
    assert dopt.ResponseLimits(0, 1, risk=0.5 * pq.percent).risk == pytest.approx(0.005)


def test_an_input_called_bias_keeps_every_name_on_export():
    u = pd.DataFrame(U, columns=["bias", "gate"])
    system = dopt.fit(dopt.Model(2, 2, intercept=True), u, R).to_control()
    assert system.input_labels == ["bias", "gate", "bias_2"]
