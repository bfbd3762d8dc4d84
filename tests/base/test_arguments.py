"""Every form of good input gives the same answer; bad input is named and changes nothing."""

import sys
import types

import numpy as np
import pytest
from helpers import BOX, assert_close, simulated, state_of

import dopt

MODEL = dopt.Model(2, 2, nonlinearity="tanh")


def unaligned(array):
    out = np.zeros(array.nbytes + 1, np.uint8)[1:].view(float).reshape(array.shape)
    out[...] = array
    return out


FORMS = {
    "list": np.ndarray.tolist,
    "integer": lambda a: a.astype(np.int16),
    "float32": lambda a: a.astype(np.float32),
    "big-endian": lambda a: a.astype(">f8"),
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: a[::-1].copy()[::-1],
    "fortran": np.asfortranarray,
    "object": lambda a: a.astype(object),
    "masked": np.ma.array,
    "unaligned": unaligned,
}


@pytest.mark.parametrize("form", FORMS)
def test_all_forms_of_an_array_give_the_same_numbers(form):
    u, r = np.random.default_rng(0).integers(-5, 6, (2, 30, 2)).astype(float)

    def everything(convert):
        model = dopt.Model(2, 2)
        experiment, posterior = dopt.Experiment(model, BOX), dopt.Posterior(convert(u[:2]), 1, 1, 4)
        network = dopt.Network(model, np.eye(2) / 2, convert(r[:2]), 1, seed=0)
        for x, y in zip(u, r, strict=True):
            experiment.tell(convert(y), convert(x))
            posterior.update(convert(x), convert(y))
        posterior.update_batch(convert(u), convert(r))
        box = dopt.Box(convert(-np.abs(u[0]) - 1), convert(np.abs(r[0])))
        return [
            experiment.posterior.mean,
            posterior.mean,
            dopt.fit(model, convert(u), convert(r)).B,
            network(convert(u[0])),
            *(solve(convert(u.T @ u), convert(r[1]), box).u for solve in 2 * SOLVERS),
        ]

    for actual, expected in zip(everything(FORMS[form]), everything(np.copy), strict=True):
        assert (actual == expected).all()


SOLVERS = [dopt.maximize_quadratic, dopt.minimize_quadratic]


def test_a_scalar_or_a_vector_will_do_for_one_channel():
    model = dopt.Model(1, 1)
    _, u, r = simulated(model, 30)
    experiment = dopt.Experiment(model, BOX, prior=model.prior())
    for x, y in zip(u[:, 0], r[:, 0], strict=True):
        experiment.tell(float(y), x)
    assert_close(experiment.result().F, dopt.fit(model, u[:, 0], r[:, 0], prior=model.prior()).F)
    assert dopt.maximize_quadratic(2, -1, BOX)[1:] == (4, 4, True)
    assert dopt.Network(model, 0.5, 2, 0)(1.5).tolist() == [3]


@pytest.mark.parametrize(
    ("response", "stimulus", "message"),
    [
        ([0.1], None, r"response must have shape \(2,\), got \(1,\)"),
        (np.zeros((2, 1)), None, r"response must have shape \(2,\), got \(2, 1\)"),
        ([0, np.inf], None, "response must be finite.*got inf at unit 1"),
        ([0, 1.5], None, r"range \[-1, 1\], got 1.5 at unit 1 \('b'\).*upper="),
        ([np.nan, -2], None, "range"),
        ([0, 0], [0, np.nan], "stimulus must be finite.*nan at index 1"),
        ([0, 0], [1e200, 0], "stimulus must be finite and at most"),
        ([0, 0], [0, 0, 0], "stimulus must have shape"),
        (["0", "1"], None, "response must hold real numbers, got text"),
        ([1j, 0], None, "complex"),
        (None, None, "response must hold real numbers"),
        ([[0], [0, 1]], None, "ragged"),
    ],
)
def test_a_bad_step_is_named_and_changes_nothing(response, stimulus, message):
    experiment = dopt.Experiment(MODEL, BOX, record=3, unit_names=["a", "b"])
    experiment.run(dopt.Network.random(MODEL, seed=0), 10)
    experiment.ask()
    before = state_of(experiment)
    with pytest.raises((ValueError, TypeError), match=message):
        experiment.tell(response, stimulus)
    assert state_of(experiment) == before


def test_bad_rows_leave_a_posterior_as_it_was():
    posterior = MODEL.prior()
    X, Y = np.ones((50, 4)), np.ones((50, 2))
    Y[49, 1] = np.nan
    for call, message in [
        (lambda: posterior.update(X[0], Y[49]), "y must be finite.*index 1"),
        (lambda: posterior.update(X[0, :3], Y[0]), r"x must have shape \(4,\)"),
        (lambda: posterior.update_batch(X, Y), "Y must be finite.*row 49, column 1"),
        (lambda: posterior.update_batch(X, Y[:9]), "same number of rows, got 50 and 9"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert posterior.dof == 4
    assert not posterior.mean.any()


INDEFINITE = np.array([[1.0, 2], [2, 1]])
BAD_CALLS = {
    "n_units must be at least 1": lambda: dopt.Model(0, 1),
    "n_inputs must be an integer, got 1.5": lambda: dopt.Model(1, 1.5),
    "input_lags must be at least 1": lambda: dopt.Model(1, 1, input_lags=0),
    "no regressors": lambda: dopt.Model(1, 0, unit_lags=0),
    "intercept must be True or False": lambda: dopt.Model(1, 1, intercept="no"),
    "nonlinearity must be one of.*'relu'": lambda: dopt.Model(1, 1, nonlinearity="relu"),
    "nonlinearity must be a name": lambda: dopt.Model(1, 1, nonlinearity=np.tanh),
    r"gain must be a scalar or have shape \(3,\)": lambda: dopt.Model(
        3, 1, nonlinearity=dopt.Tanh(gain=[1, 2])
    ),
    "gain must be positive": lambda: dopt.Exp(gain=0),
    "lower must be below upper": lambda: dopt.Logistic(upper=0),
    "slope must be positive": lambda: dopt.LeakyReLU(slope=0),
    "inverse must be callable": lambda: dopt.Nonlinearity(np.tanh, None),
    "limited to 20,000.*GiB": lambda: dopt.Model(10**6, 1),
    "input_delay are limited.*GiB": lambda: dopt.Model(1, 1, input_delay=10**12),
    "limited.*would need": lambda: dopt.Posterior(np.broadcast_to(0.0, (10**6, 10**6)), 1, 1, 1e7),
    "size=.*GiB": lambda: MODEL.prior().sample(10**12),
    "steps=.*GiB": lambda: dopt.Experiment(MODEL, BOX).plan(10**12),
    "precision must be finite and positive definite": lambda: MODEL.prior(precision=0),
    "scatter must be positive definite": lambda: MODEL.prior(scatter=INDEFINITE),
    "scatter must be symmetric": lambda: MODEL.prior(scatter=[[1, 0.5], [0, 1]]),
    "precision must be a scalar or have shape": lambda: MODEL.prior(precision=[1, 1]),
    "precision must be at least": lambda: MODEL.prior(precision=1e-200),
    "dof must be finite and above": lambda: MODEL.prior(dof=1),
    "mean must be finite": lambda: MODEL.prior(mean=np.nan),
    "method must be one of": lambda: MODEL.prior(method="qr"),
    "input_scale must be positive": lambda: MODEL.prior(input_scale=[1, 0]),
    "level must be between 0 and 1": lambda: MODEL.prior().interval(95),
    "bias must be zero": lambda: MODEL.stack(np.eye(2), np.eye(2), [1, 0]),
    r"B must have shape \(1, 2, 2\)": lambda: MODEL.stack(np.eye(2), np.ones(4)),
    "lower must be at most upper, got 2.0 at channel 1": lambda: dopt.Box([0, 2], 1),
    "upper must be finite": lambda: dopt.Box(0, np.inf),
    "lower and upper must have the same length": lambda: dopt.Box([0, 0], [1, 1, 1]),
    "max_step must be zero or more": lambda: dopt.Box(0, 1, max_step=np.nan),
    "radius must be zero or more": lambda: dopt.Ball(-1),
    "radius must be from zero to": lambda: dopt.Experiment(MODEL, dopt.Ball(1e300)),
    "noise must be from zero to": lambda: dopt.Network.random(MODEL, noise=1e300),
    "noise_covariance must be at most": lambda: dopt.Network(MODEL, np.eye(2), np.eye(2), 1e300),
    "response_offset must be zero in": lambda: MODEL.prior(response_offset=300),
    "too large for a float": lambda: dopt.Experiment(MODEL, BOX).tell([10**400, 0], [0, 0]),
    "radius must be finite": lambda: dopt.Ball(10**400),
    "precision must not be given": lambda: dopt.Model(1, 1, intercept=True).prior(
        precision=1, input_offset=5
    ),
    "strategy must be .*got array": lambda: dopt.Experiment(MODEL, BOX, np.ones(2)),
    "max_active must be at least 1": lambda: dopt.Sparse(1, 0),
    "rows must have shape": lambda: dopt.Candidates([]),
    r"domain's lower must be .* \(2,\)": lambda: dopt.Experiment(MODEL, dopt.Box([0, 0, 0], 1)),
    "domain must be a Box": lambda: dopt.Experiment(MODEL, (-1, 1)),
    "strategy must be an instance": lambda: dopt.Experiment(MODEL, BOX, dopt.Infomax),
    "prior must be over weights": lambda: dopt.Experiment(
        MODEL, BOX, prior=dopt.Model(2, 3).prior()
    ),
    r"forgetting must be in \(0, 1\]": lambda: dopt.Experiment(MODEL, BOX, forgetting=0),
    "seed must be": lambda: dopt.Experiment(MODEL, BOX, seed=-1),
    "unit_names must have 2 names": lambda: dopt.Experiment(MODEL, BOX, unit_names=["a"]),
    "n_inputs of 1 or more": lambda: dopt.Experiment(dopt.Model(1, 0), BOX),
    r"call ask\(\) first": lambda: dopt.Experiment(MODEL, BOX).tell([0, 0]),
    "plant must have": lambda: dopt.Experiment(MODEL, BOX).run(
        dopt.Network.random(dopt.Model(3, 2)), 1
    ),
    "steps must be at least 0": lambda: dopt.Experiment(MODEL, BOX).run(np.tanh, -1),
    "tau must be at least 0": lambda: dopt.TauZero(-1),
    "deadline must be positive": lambda: dopt.Infomax(deadline=0),
    "criterion must be one of": lambda: dopt.LookAhead(criterion="E"),
    "weights must have a positive entry": lambda: dopt.LookAhead(weights=[0, 0]),
    "horizon must be at most": lambda: dopt.LookAhead(10**9),
    "noise_covariance must be positive semidefinite": lambda: dopt.Network(
        MODEL, np.eye(2), np.eye(2), INDEFINITE
    ),
    "H must be positive semidefinite": lambda: dopt.minimize_quadratic(INDEFINITE, [0, 0], BOX),
    "H must be positive semidefinite, got -1": lambda: dopt.maximize_quadratic(
        -np.eye(200), np.zeros(200), BOX
    ),
    "H must be symmetric": lambda: dopt.maximize_quadratic([[1, 1], [0, 1]], [0, 0], BOX),
    "H must be a square": lambda: dopt.maximize_quadratic(np.ones((2, 3)), [0, 0], BOX),
    "H must be finite": lambda: dopt.maximize_quadratic(np.nan, 0, BOX),
    r"b must have shape \(2,\)": lambda: dopt.maximize_quadratic(np.eye(2), [0, 0, 0], BOX),
}


@pytest.mark.parametrize("message", BAD_CALLS)
def test_a_bad_argument_is_named(message):
    with pytest.raises((ValueError, TypeError), match=message):
        BAD_CALLS[message]()


def test_split_and_stack_follow_the_regressor_s_order():
    model = dopt.Model(1, 2, unit_lags=2, input_lags=2, intercept=True)
    A = np.arange(7.0)[None]
    F, B, bias = model.split(A)
    assert (F.ravel().tolist(), B.ravel().tolist(), bias.tolist()) == ([2, 1], [5, 6, 3, 4], [0])
    assert (model.stack(F, B, bias) == A).all()


def test_settings_are_immutable_values():
    lower = np.zeros(2)
    box = dopt.Box(lower, 1)
    lower[0] = 5
    assert box == dopt.Box([0, 0], 1.0) != dopt.Box([0, 0], 2)
    assert (
        len({MODEL, dopt.Model(2, 2, nonlinearity=dopt.Tanh()), dopt.Zero(), dopt.Uniform()}) == 3
    )
    for setting, name in (MODEL, "n_units"), (box, "lower"), (dopt.TauZero(3), "tau"):
        with pytest.raises(AttributeError):
            setattr(setting, name, 1)
    with pytest.raises(ValueError, match="read-only"):
        box.lower[0] = 5


@pytest.mark.parametrize("module", ["numpy.ma", "pandas", "IPython"])
def test_a_package_that_another_thread_is_still_importing_does_no_harm(module, monkeypatch):
    def run():
        experiment = dopt.Experiment(MODEL, BOX)
        experiment.tell([0.1, None], [1, -1])
        return experiment.run(dopt.Network.random(MODEL, seed=0), 20).F

    expected = run()
    monkeypatch.setitem(sys.modules, module, types.ModuleType(module))  # listed, but still empty
    assert (run() == expected).all()
