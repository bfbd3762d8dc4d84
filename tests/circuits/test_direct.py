"""Direct connections under calcium imaging."""

import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

import dopt
from bench.systems.calcium import CalciumRig
from bench.systems.patch_rigs import round_robin

OTHERS = ~np.eye(40, dtype=bool)


def own_lights(n):
    return dopt.SparsePrior(B=np.where(np.eye(n), 1, np.nan))


def imaged(rig, seed):
    lights = round_robin(40, 4, 500, seed).repeat(4, axis=0)
    model = dopt.Model(40, 40, unit_lags=2, input_lags=2, intercept=True)
    return dopt.fit(model, lights, [rig(u) for u in lights], prior=own_lights(40))


def chain(scales=(1, 1, 1, 1), order=(0, 1, 2, 3)):
    """0 → 1 → 2 within a frame, and 3 alone. `order` gives each light's cell."""
    rng, direct = np.random.default_rng(0), np.zeros((4, 4))
    direct[1, 0] = direct[2, 1] = 0.4
    total = np.linalg.inv(np.eye(4) - direct)[:, order]
    lights = (rng.random((1500, 4)) < 0.2).astype(float)
    traces = lfilter([1], [1, -0.8], lights @ total.T + 0.2 * rng.normal(size=(1500, 4)), axis=0)
    prior = dopt.SparsePrior(B=np.where(np.eye(4)[:, order], 1, np.nan))
    return dopt.fit(dopt.Model(4, 4, intercept=True), lights, traces * scales + 5, prior=prior)


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (2, 0, 3, 1)])
def test_a_path_is_left_out_whatever_the_units_and_the_order_of_the_lights(order):
    result, cells = chain((1, 100, -0.01, 3), order), np.argsort(order)
    assert result.edges().B[:, cells][2, 0]
    assert np.argwhere(result.edges(direct=True).B[:, cells] & OTHERS[:4, :4]).tolist() == [
        [1, 0],
        [2, 1],
    ]


def test_the_list_has_the_direct_weights():
    table = chain((1, 10, 1, 1)).edge_list(direct=True).set_index(["source", "target"])
    assert table.weight["u0", "r1"] == pytest.approx(4, rel=0.15)
    assert table.low["u1", "r2"] < table.weight["u1", "r2"] == pytest.approx(0.4, rel=0.15)
    assert ("u0", "r2") not in table.index


@pytest.mark.parametrize("troubles", [(), ("shared state",)])
def test_spiking_cells_keep_the_rate(troubles):
    rig = CalciumRig(1, *troubles)
    result = imaged(rig, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        calls = result.edges(direct=True).B & OTHERS
    assert np.mean(~rig.wiring[calls]) < 0.05 < np.mean(~rig.wiring[result.edges().B & OTHERS])
    assert calls[rig.wiring].mean() > 0.9


def test_hidden_cells_are_warned_of():
    with pytest.warns(UserWarning, match="Paths through such cells remain"):
        imaged(CalciumRig(2, "hidden cells"), 2).edges(direct=True)


@pytest.mark.parametrize("prior", [None, dopt.SparsePrior(), dopt.SparsePrior(B=np.ones((3, 3)))])
def test_each_light_needs_its_own_cell(prior):
    u, r = np.random.default_rng(0).normal(size=(2, 100, 3))
    with pytest.raises(ValueError, match="each light's own cell"):
        dopt.fit(dopt.Model(3, 3), u, r, prior=prior).edges(direct=True)


def test_blanked_frames_are_named_and_the_cure_works():
    rng, n = np.random.default_rng(0), 12
    wiring = (rng.random((n, n)) < 0.1) & OTHERS[:n, :n]
    lights, t = np.zeros((2250, n)), np.arange(1, 90) / 15
    lights[7::15] = round_robin(n, 2, 150, 0) * (np.arange(150) % 10 > 0)[:, None]
    drive = lights @ (0.2 * wiring + 0.7 * np.eye(n)).T
    traces = lfilter(np.exp(-t) - np.exp(-t / 0.15), 1, drive, axis=0) + rng.normal(
        0, 0.05, (2250, n)
    )
    traces[7::15] = np.nan
    model = dopt.Model(n, n, intercept=True)
    result = dopt.fit(model, lights, traces, prior=own_lights(n))
    assert "lit frames are blanked" in " ".join(result.summary().split())

    kept = ~np.isnan(traces[:, 0])
    cured = dopt.fit(model, np.roll(lights, 1, axis=0)[kept], traces[kept], prior=own_lights(n))
    assert "blanked" not in cured.summary()
    assert cured.edges().B[wiring].mean() > 0.8


def test_paths_do_not_shift_the_level_that_a_fixed_number_of_lights_leaves_open():
    """Many pairs are a faint path apart, so the median effect is not that of an absent one."""
    rng, lights = np.random.default_rng(0), round_robin(40, 4, 2000, 0)
    direct = 0.2 * (rng.random((40, 40)) < 0.07) * OTHERS
    pushes = lights @ np.linalg.inv(np.eye(40) - direct).T + 0.2 * rng.normal(size=(2000, 40))
    model = dopt.Model(40, 40, intercept=True)
    result = dopt.fit(model, lights, lfilter([1], [1, -0.8], pushes, axis=0), prior=own_lights(40))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        calls = result.edges(direct=True).B & OTHERS
    assert calls[direct > 0].all()
    assert np.mean(direct[calls] == 0) < 0.06
