"""Whatever has labels is aligned by them, or refused."""

import dataclasses
import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from helpers import BOX, assert_close, assert_same_posterior, simulated, state_of
from hypothesis import given
from hypothesis import strategies as st

import dopt

RIG, CELLS = ["laser", "led"], ["PV", "SST"]
MODEL = dopt.Model(2, 2)
_, U, R = simulated(MODEL, 200)
TABLES = {
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "arrow": pa.table,
    "batch": pa.record_batch,
}
tables = pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)


def columns(values, names, order=(0, 1)):
    return {names[k]: values[:, k] for k in order}


def led_first(led, laser):
    return pd.Series({"led": led, "laser": laser})


DOMAINS = {  # labelled with the led first, and by position for RIG
    "bounds": (dopt.Box(0, led_first(100, 1)), dopt.Box(0, [1, 100])),
    "two orders": (
        dopt.Box(led_first(-5, 0), pd.Series({"laser": 1, "led": 100})),
        dopt.Box([0, -5], [1, 100]),
    ),
    "step": (dopt.Box(0, 9, max_step=led_first(5, 1)), dopt.Box(0, 9, max_step=[1, 5])),
    "ball": (dopt.Ball(1, led_first(50, 0)), dopt.Ball(1, [0, 50])),
    "sparse": (dopt.Sparse(led_first(100, 1), 1), dopt.Sparse([1, 100], 1)),
    **{
        name: (
            dopt.Candidates(table({"led": [100, 0], "laser": [0, 1]})),
            dopt.Candidates([[0, 100], [1, 0]]),
        )
        for name, table in TABLES.items()
    },
}


@pytest.mark.parametrize(("labelled", "plain"), DOMAINS.values(), ids=DOMAINS)
def test_the_laser_never_gets_the_led_s_power(labelled, plain):
    def plan(domain, **options):
        return dopt.Experiment(MODEL, domain, dopt.RandomVertex(), seed=0, **options).plan(20)

    pilot = dopt.fit(MODEL, pd.DataFrame(U, columns=RIG), R)
    assert (plan(labelled, input_names=RIG) == plan(plain)).all()
    assert (plan(pickle.loads(pickle.dumps(labelled)), input_names=RIG) == plan(plain)).all()
    assert (plan(dataclasses.replace(labelled), input_names=RIG) == plan(plain)).all()
    assert (plan(labelled, prior=pilot.posterior) == plan(plain, prior=pilot.posterior)).all()
    with pytest.raises(ValueError, match=r"domain must have the channels \['laser', 'lamp'\]"):
        plan(labelled, input_names=["laser", "lamp"])

    def study(domain):
        strategies = {"a": dopt.Infomax()}
        return dopt.compare(pilot.to_network(), domain, strategies, 9, runs=1, seed=0).weight_error

    assert (study(labelled)["a"] == study(plain)["a"]).all()
    H, b = pd.DataFrame([[2, 1], [1, 3]], RIG, RIG), led_first(-2, 1)
    for solve in dopt.maximize_quadratic, dopt.minimize_quadratic, dopt.maximize_quadratic:
        solve(np.eye(2), np.ones(2), labelled)  # leaves a solver waiting, in the domain's order
        assert (solve(H[::-1], b, labelled).u == solve(H.to_numpy(), [1, -2], plain).u).all()


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("route", ["tell", "block"])
def test_names_that_arrive_later_in_another_order_are_refused(route, saved, tmp_path):
    experiment = dopt.Experiment(MODEL, DOMAINS["bounds"][0])
    assert experiment.input_names == ("led", "laser")
    u = experiment.ask()
    if saved:
        experiment.save(tmp_path / "x")
        experiment = dopt.Experiment.load(tmp_path / "x")

    def tell(names):
        if route == "tell":
            return experiment.tell(R[0], pd.Series(u, names))
        return experiment.tell_block(R[:1], pd.DataFrame([u], columns=names))

    before = state_of(experiment)
    with pytest.raises(ValueError, match="input_names"):
        tell(RIG)
    assert state_of(experiment) == before
    tell(RIG[::-1])
    tell(RIG)  # the order is confirmed now, and labels are aligned to it
    assert experiment.result().inputs.tolist() == [[*u], [*u[::-1]]]


def test_a_setting_that_is_labelled_only_in_part_is_not_reordered():
    box = dopt.Box([0, 0.5], led_first(100, 1))
    assert dopt.Experiment(MODEL, box, input_names=RIG[::-1]).domain.lower.tolist() == [0, 0.5]
    with pytest.raises(ValueError, match="only some values labelled"):
        dopt.Experiment(MODEL, box, input_names=RIG)
    with pytest.raises(ValueError, match="max_step must have labels too"):
        dopt.Box(led_first(0, -1), led_first(9, 1)[::-1], max_step=[1, 2])
    assert dopt.Box(0, led_first(9, 1)) != dopt.Box(0, pd.Series([9, 1], RIG))


def test_labels_on_equal_values_and_default_labels_bind_nothing():
    for upper in led_first(1, 1), pd.Series([1, 2]):
        experiment = dopt.Experiment(MODEL, dopt.Box(0, upper))
        experiment.tell(R[0], pd.Series(U[0], RIG))
        assert experiment.input_names == tuple(RIG)


@given(st.permutations(range(3)), st.permutations(range(3)), st.integers(0, 2))
def test_ranges_and_scales_follow_the_data_s_order(first, second, lags):
    names, upper, scale = np.array(["a", "b", "c"]), np.array([80, 40, 5]), np.array([1, 9, 0.1])

    def fitted(label):
        curve = dopt.Logistic(upper=label(upper, first), gain=label(scale, second))
        model = dopt.Model(3, 3, unit_lags=lags, input_lags=2, intercept=True, nonlinearity=curve)
        prior = model.prior(
            response_scale=label(1e3 * upper, second),
            input_scale=label(1e3 * scale, first),
            scatter=label(scale, first),
        )
        rng = np.random.default_rng(0)
        u, r = (pd.DataFrame(x, columns=names) for x in rng.uniform(0.1, 0.9, (2, 30, 3)) * upper)
        experiment = dopt.Experiment(model, BOX, prior=prior, unit_names=names, input_names=names)
        experiment.tell_block(r, u)
        return dopt.fit(model, u, r, prior=prior).posterior, experiment.posterior

    labelled = fitted(lambda values, order: pd.Series(values, names).iloc[order])
    for actual, expected in zip(labelled, fitted(lambda values, _: values), strict=True):
        assert_same_posterior(actual, expected)


def test_the_planner_s_weights_are_labelled_by_regressor():
    model, weights = dopt.Model(1, 2, unit_lags=0), pd.Series({"led[t]": 1, "laser[t]": 0})
    experiment = dopt.Experiment(model, BOX, dopt.LookAhead(weights=weights), input_names=RIG)
    assert experiment.strategy.weights.tolist() == [0, 1]
    with pytest.raises(ValueError, match=r"weights must have the channels \['u0\[t\]'"):
        dopt.Experiment(model, BOX, dopt.LookAhead(weights=weights))


@tables
def test_swapped_columns_are_aligned_in_trials_after_a_pilot_and_in_predictions(table):
    straight = table(columns(U, RIG)), table(columns(R, CELLS))
    swapped = table(columns(U, RIG, (1, 0))), table(columns(R, CELLS, (1, 0)))
    expected = dopt.fit_trials(MODEL, [(U, R), (U, R)])
    pilot = dopt.fit(MODEL, *straight)
    prior = pickle.loads(pickle.dumps(pilot.posterior.copy()))
    experiment = dopt.Experiment(MODEL, BOX, prior=prior)
    experiment.tell_block(*swapped[::-1])
    for result in (
        dopt.fit_trials(MODEL, [straight, swapped]),
        dopt.fit(MODEL, *swapped, prior=prior),
        experiment.result(),
    ):
        assert_close(result.posterior.mean, expected.posterior.mean)
        assert (result.unit_names, result.input_names) == (tuple(CELLS), tuple(RIG))
    assert_close(pilot.predict(*swapped), pilot.predict(U, R), 0)
    assert_close(pilot.simulate(swapped[0], history=swapped), pilot.simulate(U, history=(U, R)), 0)
    experiment.tell(swapped[1][:1], swapped[0][:1])
    assert (experiment.result().responses[-1] == R[0]).all()


def test_integer_labels_are_labels():
    u, r = pd.DataFrame(U), pd.DataFrame(R)
    expected = dopt.fit_trials(MODEL, [(U, R), (U, R)])
    for result in (
        dopt.fit_trials(MODEL, [(u, r), (u[[1, 0]], r[[1, 0]])]),
        dopt.fit(MODEL, u[[1, 0]], r[[1, 0]], prior=dopt.fit(MODEL, u, r).posterior),
        dopt.fit_trials(MODEL, [(pl.DataFrame(U), R), (pl.DataFrame(U)[:, ::-1], R)]),
    ):
        assert_close(result.posterior.mean, expected.posterior.mean)
        assert result.input_names == ("u0", "u1")


def test_a_pilot_s_channels_may_be_renamed_but_not_moved():
    prior = dopt.fit(MODEL, pd.DataFrame(U, columns=RIG), R).posterior
    renamed = dopt.fit(MODEL, pd.DataFrame(U, columns=["laser", "lamp"]), R, prior=prior)
    assert renamed.input_names == ("laser", "lamp")
    with pytest.raises(ValueError, match="must have the channels"):
        dopt.fit(MODEL, pd.DataFrame(U, columns=["lamp", "laser"]), R, prior=prior)
    with pytest.raises(ValueError, match=r"prior must have the channels.*cannot be reordered"):
        dopt.Experiment(MODEL, BOX, prior=prior, input_names=RIG[::-1])


def test_a_list_of_labelled_steps_is_a_table():
    steps = [pd.Series(u, RIG).iloc[:: (-1) ** t] for t, u in enumerate(U)]
    assert (dopt.fit(MODEL, steps, R).inputs == U).all()


def test_a_network_s_matrices_are_aligned_with_each_other():
    F, B = np.array([[0.1, 0.2], [0.3, 0.4]]), np.array([[1.0, 2], [3, 4]])
    network = dopt.Network(
        MODEL,
        pd.DataFrame(F, CELLS, CELLS)[::-1],
        pd.DataFrame(B, CELLS, RIG)[::-1],
        pd.Series({"SST": 0, "PV": 1e-40}),
    )
    assert (network.F[0] == F).all()
    assert (network.B[0] == B).all()
    assert np.diag(network.noise_covariance).tolist() == [1e-40, 0]
    assert network(led_first(1, 0)) == pytest.approx(B[:, 1])
    with pytest.raises(ValueError, match="plant must have the channels"):
        dopt.Experiment(MODEL, BOX, input_names=RIG[::-1]).run(network, 1)


def test_a_bare_posterior_aligns_its_regressors():
    X, labelled, plain = (
        pd.DataFrame(U, columns=RIG),
        *[dopt.Posterior([0, 0], 1, 1, 3) for _ in "ab"],
    )
    for posterior, first, second in (labelled, X, X[RIG[::-1]]), (plain, U, U):
        posterior.update_batch(first, R[:, 0])
        posterior.update_batch(second, R[:, 1])
    labelled.update(led_first(2, 1), 0)
    plain.update([1, 2], 0)
    assert_same_posterior(labelled, plain, 0)
    assert labelled.predict(led_first(2, 1)).mean == plain.predict([1, 2]).mean


@tables
def test_every_kind_of_table_has_the_same_numbers_and_refusals(table):
    r = {"PV": [None if t == 7 else t % 5 for t in range(200)], "SST": R[:, 1] > 0}
    expected = np.array([r["PV"], r["SST"]], float).T
    assert_close(dopt.fit(MODEL, U, table(r)).responses, expected, 0)
    stamps = np.arange(200).astype("datetime64[ms]")
    for column, kind in (
        (stamps, "time stamps"),
        (stamps - stamps[0], "time spans"),
        (["a"] * 200, "text"),
    ):
        with pytest.raises(TypeError, match=f"column 'when' of responses .*{kind}"):
            dopt.fit(MODEL, U, table({"when": column, "PV": R[:, 0]}))


@pytest.mark.parametrize(
    "series", [pd.Series, pl.Series, pa.array, lambda x: pa.chunked_array([x])]
)
def test_every_kind_of_series_is_one_channel_or_one_step(series):
    assert (dopt.fit(dopt.Model(1, 1), series(U[:, 0]), series(R[:, 0])).inputs == U[:, :1]).all()
    experiment = dopt.Experiment(MODEL, BOX, unit_names=CELLS)
    experiment.tell(series([None, 2.0]), series(U[0]))
    assert_close(experiment.result().responses, [[np.nan, 2]], 0)


def test_an_error_about_text_names_the_entry_that_is_no_number():
    cells = R.astype(object)
    cells[17, 1] = "#VALUE!"
    file = pd.DataFrame(cells, columns=CELLS).to_csv(index=False)
    for table in pd.read_csv(io.StringIO(file)), pl.read_csv(io.StringIO(file)):
        with pytest.raises(TypeError, match=f"column {CELLS[1]!r}.*'#VALUE!'. at position 17"):
            dopt.fit(MODEL, U, table)
    for array in cells, cells.astype(str), cells.tolist(), list(cells.astype(str)):
        with pytest.raises(TypeError, match=r"'#VALUE!'. at position \(17, 1\)"):
            dopt.fit(MODEL, U, array)
    with pytest.raises(TypeError, match=r"got text.*astype\(float\)"):
        dopt.fit(MODEL, U, R.astype(str))
    assert np.isnan(dopt.fit(MODEL, U, np.ma.array(cells, mask=cells != R)).responses[17, 1])


@pytest.mark.parametrize("kind", ["csr_array", "csc_matrix", "coo_array", "lil_matrix"])
def test_a_sparse_array_is_taken_as_its_dense_form(kind):
    sparse, spikes = getattr(scipy.sparse, kind), R > 0
    result = dopt.fit(MODEL, sparse(U), sparse(spikes))
    assert_close(result.responses, spikes * 1.0, 0)
    assert_close(result.predict(sparse(U), sparse(spikes)), result.predict(U, spikes), 0)
    experiment = dopt.Experiment(MODEL, BOX)
    experiment.tell(sparse(R[:1]), sparse(U[:1]))
    experiment.tell_block(sparse(R[1:]), sparse(U[1:]))
    assert_close(experiment.result().responses, R, 0)
    with pytest.raises(ValueError, match="as a dense array, would need"):
        dopt.fit(MODEL, U, sparse((10**5, 10**5)))


def test_shapes_that_are_nearly_right():
    experiment = dopt.Experiment(MODEL, BOX)
    experiment.tell(R[:1], U[:1])
    assert (experiment.result().responses == R[:1]).all()
    with pytest.raises(ValueError, match="fit_trials"):
        dopt.fit(MODEL, U.reshape(4, 50, 2), R.reshape(4, 50, 2))
    with pytest.raises(ValueError, match=r"too few rows.*a prior, which lifts this limit"):
        dopt.fit(MODEL, U[:3], R[:3])
    assert dopt.fit(MODEL, U[:3], R[:3], prior=MODEL.prior()).used.sum() == 2
    with pytest.raises(TypeError, match="collect"):
        dopt.fit(MODEL, U, pl.DataFrame(R).lazy())


def as_polars_subclass(frame):
    class Log(pytest.importorskip("polars").DataFrame):
        pass

    return Log({name: frame[name].to_numpy() for name in frame})


class OwnTable:
    def __init__(self, frame):
        self.columns, self.values = list(frame), frame.to_numpy()

    def __array__(self, dtype=None, copy=None):
        return self.values


@pytest.mark.parametrize(
    "wrap",
    [
        as_polars_subclass,
        lambda frame: pytest.importorskip("narwhals").from_native(frame),
        lambda frame: pytest.importorskip("narwhals").from_native(as_polars_subclass(frame)),
        lambda frame: pytest.importorskip("dask.dataframe").from_pandas(frame, 2),
        lambda frame: frame.to_xarray(),
        OwnTable,
    ],
)
def test_whatever_has_column_names_is_aligned(wrap):
    u = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["a", "b"])
    y = u.a.to_numpy() + 0.1 * u.b.to_numpy() ** 2
    result = dopt.fit(dopt.Model(1, 2), u, y)
    assert result.score(wrap(u[["b", "a"]]), y) == pytest.approx(result.score(u, y))
    assert dopt.fit(dopt.Model(1, 2), wrap(u[["b", "a"]]), y).input_names == ("b", "a")


def test_an_empty_input_cell_is_named_by_its_column():
    u = pd.DataFrame(np.ones((9, 2)), columns=["steam", "valve"])
    u.loc[7, "valve"] = np.nan
    with pytest.raises(ValueError, match=r"row 7, column 1 \('valve'\)"):
        dopt.fit(dopt.Model(1, 2), u, np.ones(9))
