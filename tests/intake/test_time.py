"""What a table's index says about its rows, channels that die, and the start of a simulation."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import BOX, assert_close, assert_same_posterior, record, simulated
from hypothesis import given
from hypothesis import strategies as st

import dopt

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*outweighs")

N, MODEL = 1000, dopt.Model(1, 1)
U, R = (x[:, 0] for x in record(dopt.Network(MODEL, 0.9, 1, 0.01, seed=0), N))
KEPT = np.arange(N) % 20 < 10
IN_TRIALS = dopt.fit_trials(
    MODEL, zip(U[KEPT].reshape(-1, 10), R[KEPT].reshape(-1, 10), strict=True)
)
JITTER = np.random.default_rng(0).uniform(-0.3, 0.3, N)
CLOCKS = {
    "rows": pd.RangeIndex(N),
    "seconds": pd.Index(np.arange(N) / 30),
    "stamps": pd.date_range("2024-03-31", periods=N, freq="7min", tz="Europe/Paris"),
    "nanoseconds": pd.date_range("2024", periods=N, freq="50ns"),
    "spans": pd.to_timedelta(np.arange(N), "ms"),
    "periods": pd.period_range("1900", periods=N, freq="M"),
    "months": pd.DatetimeIndex(pd.date_range("1900", periods=N, freq="MS"), freq=None),
    "dates": pd.Index(pd.date_range("2024", periods=N).date),
    "jittered": pd.Index(np.arange(N) + JITTER),
    "late once": pd.Index(np.arange(N) + 0.9 * (np.arange(N) == 105)),
}
AUTUMN = pd.date_range("2025-10-26 01:00", periods=N, freq="min", tz="Europe/Berlin")
CLOCKS |= {  # across a change of the clocks, as files are read
    "arrow": pd.Index(AUTUMN, dtype="timestamp[us, tz=Europe/Berlin][pyarrow]"),
    "arrow spans": pd.Index(CLOCKS["spans"], dtype="duration[ms][pyarrow]"),
    "arrow dates": pd.Index(CLOCKS["dates"], dtype="date32[pyarrow]"),
    "arrow times of day": pd.Index(
        AUTUMN.tz_convert("Asia/Dubai").time, dtype="time64[us][pyarrow]"
    ),
    "arrow numbers": pd.Index(np.arange(N), dtype="int64[pyarrow]"),
    "arrow text": pd.Index(AUTUMN.astype(str), dtype="string[pyarrow]"),
    "mixed offsets": pd.Index([datetime.datetime.fromisoformat(str(t)) for t in AUTUMN]),
    "text": AUTUMN.astype(str),
    "text in UTC": AUTUMN.tz_convert("UTC").strftime("%Y%m%dT%H%M%SZ"),
    "text with a footer": pd.Index([*AUTUMN[:-1].astype(str), "total"]),
    "text dates": CLOCKS["dates"].astype(str),
    "text months": CLOCKS["periods"].astype(str),
    "text spans": CLOCKS["spans"].astype(str),
    "text times of day": AUTUMN.tz_convert("Asia/Dubai").strftime("%H:%M:%S"),
    "times of day": pd.Index(AUTUMN.tz_convert("Asia/Dubai").time),
    "objects of spans": pd.Index(CLOCKS["spans"].to_pytimedelta(), dtype=object),
    "objects of periods": CLOCKS["periods"].astype(object),
    "categories": pd.CategoricalIndex(AUTUMN),
}


def on(index, rows=slice(None)):
    return pd.Series(U, index).iloc[rows], pd.Series(R, index).iloc[rows]


@pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)
def test_a_gap_in_regular_time_starts_a_new_trial(clock):
    assert not dopt.fit(MODEL, *on(clock)).trial.any()
    u, r = on(clock, KEPT)
    experiment = dopt.Experiment(MODEL, BOX)
    experiment.tell_block(r, u)
    for result in dopt.fit(MODEL, u, r), dopt.fit(MODEL, u, R[KEPT]), experiment.result():
        assert (result.trial == IN_TRIALS.trial).all()
        assert_close(result.F, IN_TRIALS.F, 1e-6)
        assert "gap in the time index starts a new trial" in result.summary()
    assert result.F.item() == pytest.approx(0.9, abs=0.01)
    assert (np.isnan(result.predict(u, r))[:, 0] == ~result.used).all()
    assert dopt.fit(MODEL, u, r, use_index=False).F.item() < 0.87


@given(st.sets(st.integers(1, 98), max_size=15))
def test_dropped_rows_teach_what_missing_responses_would(dropped):
    rows, prior = np.delete(np.arange(100), list(dropped)), MODEL.prior(precision=1)
    gappy = np.where(np.isin(np.arange(100), rows), R[:100], np.nan)
    assert_same_posterior(
        dopt.fit(MODEL, *on(CLOCKS["seconds"], rows), prior=prior).posterior,
        dopt.fit(MODEL, U[:100], gappy, prior=prior).posterior,
    )


def test_gaps_are_found_where_most_rows_were_dropped():
    rows = np.flatnonzero(np.random.default_rng(0).random(N) < 0.35)
    result = dopt.fit(MODEL, *on(CLOCKS["seconds"], rows))
    assert (result.used[1:] == (np.diff(rows) == 1)).all()


def test_a_declared_calendar_and_irregular_events_have_no_gaps():
    assert not dopt.fit(MODEL, *on(pd.bdate_range("2020", periods=N))).trial.any()
    events = dopt.fit(MODEL, *on(np.random.default_rng(0).exponential(size=N).cumsum()))
    assert not events.trial.any()
    assert "irregular" in events.summary()


@pytest.mark.parametrize("swapped", [False, True])
def test_an_index_of_trial_and_time_gives_trials(swapped):
    index = pd.MultiIndex.from_product([[f"trial {k}" for k in range(50)], np.arange(10) / 30])
    u, r = (pd.Series(x[KEPT], index.swaplevel() if swapped else index) for x in (U, R))
    assert_same_posterior(dopt.fit(MODEL, u, r).posterior, IN_TRIALS.posterior, 0)
    u, r = (x.rename_axis(["time", "trial"][:: 1 if swapped else -1]) for x in (u, r))
    with pytest.warns(UserWarning, match="interleaved"), pytest.raises(ValueError, match="Sort"):
        dopt.fit(MODEL, u.sort_index(level="time"), r.sort_index(level="time"))


def test_pynapple_s_epochs_are_trials():
    nap = pytest.importorskip("pynapple")
    t = np.arange(500.0)  # without any gap, so that only the epochs tell
    epochs = nap.IntervalSet(t[::10] - 0.1, t[9::10] + 0.1)
    u = nap.Tsd(t, U[KEPT], time_support=epochs)
    r = nap.TsdFrame(t, R[KEPT, None], time_support=epochs, columns=["cell"])
    result = dopt.fit(MODEL, u, r)
    assert_same_posterior(result.posterior, IN_TRIALS.posterior, 0)
    assert result.unit_names == ("cell",)


SUSPECT = {
    "newest row first.*sort_index": on(CLOCKS["stamps"], slice(None, None, -1)),
    "newest row first": on(CLOCKS["text"], slice(None, None, -1)),
    "shifted.*01:01:00": (on(CLOCKS["text"])[0][1:], on(AUTUMN.tz_convert("UTC"))[1][:-1]),
    "out of order.*sort_index": on(CLOCKS["rows"], np.random.default_rng(0).permutation(N)),
    "repeated stamps.*Drop": on(CLOCKS["seconds"], np.sort([*range(N), *range(0, N, 9)])),
    "jumps back.*fit_trials": on(np.arange(N) % 100),
    "shifted.*1 goes with 0.*input_delay": (pd.Series(U)[1:], pd.Series(R)[:-1]),
    "shifted.*00:07:00.*input_delay": (on(CLOCKS["stamps"])[0][1:], on(CLOCKS["stamps"])[1][:-1]),
}


@pytest.mark.parametrize("message", SUSPECT)
def test_rows_that_do_not_follow_time_draw_a_warning_with_the_cure(message):
    with pytest.warns(UserWarning, match=message) as caught:
        result = dopt.fit(MODEL, *SUSPECT[message])
    assert [warning.filename for warning in caught] == [__file__]
    assert str(caught[0].message) in result.summary()
    assert not dopt.fit(MODEL, *SUSPECT[message], use_index=False).trial.any()


def test_indexes_that_say_nothing_against_the_pairing_draw_no_warning():
    u, r = on(CLOCKS["stamps"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dopt.fit(MODEL, u.reset_index(drop=True), r)
        dopt.fit(MODEL, u.shift(freq="-1s"), r)
        dopt.fit(MODEL, *on([f"frame {k}" for k in range(N)]))
        dopt.fit(dopt.Model(1, 1, unit_lags=0), *SUSPECT["out of order.*sort_index"])
    assert [str(warning.message) for warning in caught] == []


@pytest.mark.parametrize("levels", [1, 2])
@pytest.mark.parametrize("form", ["arrow", "mixed offsets", "text", "text in UTC", "categories"])
def test_the_same_instants_pair_up_in_any_zone_and_form(form, levels):
    ours, theirs = AUTUMN.tz_convert("America/Lima").as_unit("s"), CLOCKS[form]
    if levels == 2:
        ours, theirs = (pd.MultiIndex.from_arrays([["a"] * N, t]) for t in (ours, theirs))
    u, r = on(ours)[0], on(theirs)[1]
    assert_same_posterior(dopt.fit(MODEL, u, r).posterior, dopt.fit(MODEL, U, R).posterior, 0)
    with pytest.raises(ValueError, match="same index in two orders"):
        dopt.fit(MODEL, u, r[::-1])


def test_stamps_without_a_zone_are_compared_only_with_their_like():
    local = AUTUMN.tz_convert("Asia/Dubai")
    dopt.fit(MODEL, on(local)[0], on(local.tz_localize(None).astype(str))[1])
    dopt.fit(MODEL, on(CLOCKS["rows"])[0], on(CLOCKS["arrow numbers"])[1])
    naive = local.tz_localize(None)
    with pytest.warns(UserWarning, match="shifted"):
        dopt.fit(MODEL, on(naive)[0][1:], on(naive.astype(str))[1][:-1])


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%d-%b-%Y %H:%M:%S", "%F %T %Z", "%H:%M"])
def test_text_that_is_not_read_as_time_is_said_not_to_be(form):
    assert "could not be read" in dopt.fit(MODEL, *on(AUTUMN.strftime(form))).summary()


@pytest.mark.parametrize("form", ["frame {}", "{}", "1{:03}-01-a", "{}.tif", "2025-{}"])
def test_other_text_is_not_taken_for_time(form):
    result = dopt.fit(MODEL, *on([form.format(k) for k in range(N)], KEPT))
    assert not result.trial.any()
    assert "time" not in result.summary()


def test_a_short_history_is_warned_of_and_a_steady_start_needs_none():
    model = dopt.Model(1, 1, unit_lags=2, intercept=True)
    u, r = record(dopt.Network(model, [0.5, 0.4], 1, 1e-6, bias=30, seed=0), 300)
    result, ones = dopt.fit(model, u, r), np.ones(5)
    with pytest.warns(UserWarning, match="need 2 rows, got 1"):
        result.simulate(ones, history=(u[-1:], r[-1:]))
    assert result.simulate(0 * ones, history=(u[-2:], r[-2:]))[0] == pytest.approx(300, abs=5)
    assert_close(result.simulate(ones, history="steady"), np.full((5, 1), 310), 1e-3)
    with pytest.warns(UserWarning, match="got 1 since its last gap"):
        result.simulate(ones, history=on(CLOCKS["rows"], [0, 1, 2, 3, 9]))


def test_a_steady_start_is_a_fixed_point_or_refused():
    model = dopt.Model(3, 1, input_delay=2, intercept=True, nonlinearity="logistic")
    result = dopt.fit(model, *simulated(model, 200)[1:])
    held = result.simulate(np.ones(300))[-1]
    assert_close(result.simulate(np.ones(4), history="steady"), np.tile(held, (4, 1)))
    with pytest.raises(ValueError, match="integrates"):
        dopt.fit(MODEL, U, U.cumsum()).simulate(U, history="steady")


PAIR, CELLS = dopt.Model(2, 1), ["PV", "SST"]


@pytest.mark.parametrize("death", [0, 50])
@pytest.mark.parametrize("block", [1, 7])
@pytest.mark.parametrize("prior", [None, dopt.SparsePrior()])
def test_online_a_dead_channel_is_named_early_and_once(death, block, prior):
    _, u, r = simulated(PAIR, 140)
    r[death:, 1] = r[::3, 0] = np.nan
    experiment = dopt.Experiment(PAIR, BOX, prior=prior, unit_names=CELLS)

    def tell(steps):
        while experiment.steps < steps:
            rows = slice(experiment.steps, experiment.steps + block)
            (experiment.tell if block == 1 else experiment.tell_block)(r[rows], u[rows])

    tell(death + 20 - block)
    with pytest.warns(UserWarning, match="No response from SST for 20 steps"):
        tell(death + 20)
    tell(140)
    assert "No response from SST" in experiment.result().summary()


def test_long_blocks_name_a_dead_channel_once():
    _, u, r = simulated(PAIR, 150)
    r[:, 1] = np.nan
    experiment = dopt.Experiment(PAIR, BOX)
    with pytest.warns(UserWarning, match="No response from r1") as caught:
        [experiment.tell_block(r[k : k + 50], u[k : k + 50]) for k in (0, 50, 100)]
    assert len(caught) == 1


def test_fit_names_a_dead_channel_but_not_padding():
    _, u, r = simulated(PAIR, 300)
    r = pd.DataFrame(r, columns=CELLS)
    dopt.fit(PAIR, u, r[:100].reindex(r.index))
    with pytest.warns(UserWarning, match="No response from SST"):
        dopt.fit(PAIR, u, r.assign(SST=r.SST[:200]))
    for dead in np.nan, r.SST[::2][1:]:
        for call in lambda *data: dopt.fit(PAIR, *data), dopt.select_order:
            with pytest.raises(ValueError, match=r"too few rows.* SST") as caught:
                call(u, r.assign(SST=dead))
            assert "Record more" not in str(caught.value)
