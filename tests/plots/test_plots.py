import io

import numpy as np
import pytest
from helpers import BOX, assert_close, record
from matplotlib import pyplot
from matplotlib.text import Text

import dopt
from dopt import plots
from dopt.__main__ import main

AWKWARD = r"_a $\notacommand{$"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module", params=[3, 100])
def case(request):
    d = request.param
    model = dopt.Model(d, 2, input_lags=2, nonlinearity="tanh")
    network = dopt.Network.random(model, seed=0)
    names = {"unit_names": [AWKWARD, *range(1, d)], "input_names": [AWKWARD, "b"]}
    return network, dopt.Experiment(model, BOX, **names).run(network, 400)


def rendered_texts(axes):
    figure = np.ravel(axes)[0].figure
    figure.savefig(io.BytesIO(), dpi=30)
    return " ".join(text.get_text() for text in figure.findobj(Text))


def test_weights_show_the_estimate_its_credibility_and_the_truth(case):
    network, result = case
    estimate, truth = axes = plots.weights(result, "B", truth=network)
    low, high = result.interval()
    assert_close(estimate.images[0].get_array(), np.hstack(result.B))
    assert_close(truth.images[0].get_array(), np.hstack(network.B))
    assert ((estimate.images[0].get_alpha() == 1) == np.hstack((low.B > 0) | (high.B < 0))).all()
    assert f"{AWKWARD}[t-1]" in rendered_texts(axes)
    own = pyplot.subplots()[1]
    assert plots.weights(result, ax=own) is own


def test_traces_and_predictions_draw_the_data(case):
    network, result = case
    axes = plots.traces(result)
    assert_close(axes[0].lines[1].get_ydata(), result.inputs[:, 1])
    assert AWKWARD in rendered_texts(axes)
    u, r = record(network, 30)
    ax = plots.predictions(result, u, r, units=AWKWARD)
    assert_close(ax.lines[1].get_ydata(), result.predict(u, r)[:, 0])
    assert AWKWARD in rendered_texts(ax)


def test_the_impulse_response_is_the_simulated_one(case):
    result, pulse = case[1], np.zeros((10, 2))
    pulse[0, 0] = 0.5
    ax = plots.impulse_response(result, AWKWARD, steps=10, amplitude=0.5, units=[1, AWKWARD])
    assert_close(ax.lines[1].get_ydata(), result.simulate(pulse)[:, 1])
    assert ax.collections[0].get_paths()[0].contains_point((1, ax.lines[1].get_ydata()[1]))
    assert AWKWARD in rendered_texts(ax)


def test_residuals_of_a_right_model_look_right(case):
    left, right = axes = plots.residuals(case[1])
    assert np.abs([line.get_ydata() for line in left.lines]).max() < 0.3
    assert np.corrcoef(*right.lines[0].get_data())[0, 1] > 0.98
    assert "autocorrelation" in rendered_texts(axes)


def test_learning_curves(case):
    study = dopt.compare(case[0], BOX, {AWKWARD: dopt.Uniform()}, 20, runs=3, seed=0)
    ax = plots.learning_curves(study, of="noise")
    assert_close(ax.lines[0].get_ydata(), study.band(AWKWARD, of="noise")[1])
    assert AWKWARD in rendered_texts(ax)


def test_a_bounded_record_keeps_its_step_numbers(case):
    result = dopt.Experiment(case[0].model, BOX, record=10).run(case[0], 100)
    assert plots.traces(result)[0].lines[0].get_xdata().tolist() == list(range(90, 100))


def test_bad_arguments(case):
    with pytest.raises(ValueError, match="ax must be 2"):
        plots.residuals(case[1], ax=pyplot.subplots()[1])
    with pytest.raises(ValueError, match="channel must be an index or one of"):
        plots.impulse_response(case[1], "c")


def test_the_main_job_prints_its_table_and_draws_its_figure(tmp_path, capsys):
    main(["--runs", "4", "--steps", "200", "--plot", str(tmp_path / "figure.png")])
    assert (
        "Best for the weights: LookAhead. Best for each step's noise: Tau"
        in capsys.readouterr().out
    )
    assert pyplot.imread(tmp_path / "figure.png").std() > 0.05
    with pytest.raises(SystemExit):
        main(["--steps", "0"])
    assert "--steps must be at least 1" in capsys.readouterr().err


def test_a_name_stays_text_after_matplotlib_rebuilds_its_ticks():
    names, model = [r"$\foo$", r"$\bar{$"], dopt.Model(2, 1)
    experiment = dopt.Experiment(model, dopt.Box(-1, 1), unit_names=names)
    ax = dopt.plots.weights(experiment.run(dopt.Network.random(model, seed=0), 30))
    ax.tick_params(reset=True, labelright=True)
    ax.spines["bottom"].set_position(("outward", 5))
    ax.figure.canvas.draw()
    assert [label.get_text() for label in ax.get_xticklabels()] == names
