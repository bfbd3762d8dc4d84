"""How often each warning fires, with its fault and without: python -m bench alarms [runs [first]]

With the one argument "picture", it draws docs/frozen-sensor.png. Every run draws a new system. A
plant is a lag or two with a dead time, whose response has unit spread, and a sensor that adds 5 %
of noise.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import dopt
from bench.harness.timing import print_header, print_row
from bench.systems.circuits import rate_circuit, spiking_circuit

STEPS = 1000
ALARMS = {
    "frozen": "Frozen:",
    "clipped": "Clipped:",
    "silent": "Silent:",
    "duplicated": "Duplicated:",
    "collinear": "Collinear:",
    "dead time": "Dead time:",
    "curvature": "The data show curvature",
    "two levels": "Linearity was not tested",
    "glitch": "from their prediction",
    "not white": "not white",
    "overdispersed": "overdispersed",
}
# A plant that is not of the model's form rightly draws these, so they count only where expected.
OF_FORM = {"two levels", "glitch", "not white", "overdispersed"}


def levels(rng, hold=20, steps=STEPS):
    return rng.uniform(-1, 1, steps + 1)[np.cumsum(rng.random(steps) < 1 / hold)]


def path(rng, delay=None):
    """The numerator and the denominator of a plant of unit gain."""
    poles = np.exp(-1 / (rng.uniform(4, 15) * np.array([1, rng.uniform(0.01, 0.3)])))
    delay = rng.integers(0, 6) if delay is None else delay
    return np.append(np.zeros(delay), np.prod(1 - poles)), np.poly(poles)


def plant(rng, u=None, delay=None, noise=0.05):
    u = levels(rng) if u is None else u
    clean = lfilter(*path(rng, delay), u)
    return u, 2 + clean / clean.std() + noise * rng.normal(size=len(u))


def drift(rng):
    return lfilter([0.3 * (1 - 0.99**2) ** 0.5], [1, -0.99], rng.normal(size=STEPS))


def rounded(r, step):
    return step * np.round(r / step)


def summary(u, r, lags=20):
    model = dopt.Model(1, 1, unit_lags=lags, input_lags=max(lags, 8), intercept=True)
    return str(dopt.fit(model, u, r, prior=dopt.TunedPrior() if lags > 2 else None))


def switching(rng):
    return plant(rng, np.sign(levels(rng)))


def drifting(rng):
    u, r = plant(rng)
    return u, r + drift(rng)


def spiking(rng):
    u, r = plant(rng)
    return u, r + (rng.random(STEPS) < 0.01) * rng.normal(0, 5, STEPS)


def closed_loop(rng):
    """A PI controller follows random levels against a drifting load."""
    (b, a), load = path(rng), drift(rng) / 2 + 0.02 * rng.normal(size=STEPS)
    control, integrator = np.array([0.32, -0.3]), np.array([1, -1])
    loop = np.polynomial.polynomial.polyadd(
        np.convolve(a, integrator), np.convolve([0, *b], control)
    )
    u = lfilter(np.convolve(control, a), loop, levels(rng) - np.append(0, load[:-1]))
    return u, lfilter(b, a, u) + load


def coarse(rng):
    """Long holds, and a resolution that is mostly far above the noise."""
    u = levels(rng, 100) if rng.random() < 0.5 else (-1.0) ** np.cumsum(rng.random(STEPS) < 0.01)
    u, r = plant(rng, u, noise=10 ** rng.uniform(-3, -1.3))
    return u, rounded(r, 10 ** rng.uniform(-1.7, -0.3))


def slow_sensor(rng):
    u, r = plant(rng)
    every = rng.integers(2, 11)
    return u, r[np.arange(STEPS) // every * every]


def simulated_steps(rng):
    return plant(rng, np.append(np.zeros(100), levels(rng, 100, 900)), noise=0)


def frozen(rng, step=None):
    u, r = plant(rng)
    r = r if step is None else rounded(r, step)
    length = rng.integers(10, 450) if step is None else rng.integers(100, 450)
    first = rng.integers(1, STEPS - length + 1)
    r[first : first + length] = r[first - 1]
    return u, r


def clipped(rng, step=None):
    u, r = switching(rng) if rng.random() < 0.5 else plant(rng)
    r, sign = r if step is None else rounded(r, step), rng.choice([-1, 1])
    share = rng.uniform(0.03, 0.4) if step is None else rng.uniform(0.2, 0.4)
    return u, sign * np.minimum(sign * r, np.quantile(sign * r, 1 - share, method="lower"))


def valve(rng):
    """An equal-percentage valve, a dead time of 3 steps and a lag of 12, for 600 steps."""
    u, rest = levels(rng, rng.choice([10, 25]), 600), 50**-0.5
    flow = rest + lfilter([0, 0, 0, 0.08], [1, -0.92], 50 ** (0.3 * u - 0.5) - rest)
    return u, 100 * flow + 0.45 * rng.normal(size=600)


def bent_sensor(rng):
    u, r = plant(rng, noise=0)
    return u, np.tanh(r - 2) + 0.03 * rng.normal(size=STEPS)


def searched(u, r):
    few = {"unit_lags": [2, 6], "input_lags": [1, 6], "input_delay": [0, 3, 6]}  # lags 0 to 11
    return repr(dopt.select_order(u, r, **few))


def late(rng, u=None):
    return plant(rng, u, delay=rng.integers(15, 120))


def four_steps(rng):
    return (np.searchsorted(np.sort(rng.integers(50, 800, 4)), np.arange(STEPS)) % 2).astype(float)


def circuit(rng, spoil=None, counts=False, prior=True):
    """Ten cells under random light; `spoil` changes their responses in place."""
    system = (spiking_circuit if counts else rate_circuit)(seed := rng.integers(2**31), 10)
    u, rig = (rng.random((STEPS, 10)) < 0.1).astype(float), system.rig(seed)
    r = np.array([rig(row) for row in u])
    if spoil:
        spoil(rng, r)
    return str(dopt.fit(system.model, u, r, prior=dopt.SparsePrior() if prior else None))


def copy(rng, r):
    r[:, 9] = rng.uniform(0.5, 2) * (
        r[:, 0] + rng.uniform(0, 0.2) * r[:, 0].std() * rng.normal(size=STEPS)
    )


def share_spikes(rng, r):
    r[:, 9] = rng.binomial(r[:, 0].astype(int), 0.95)


def average_reference(_, r):
    r -= r.mean(axis=1, keepdims=True)


def silence(_, r):
    r[:, 9] = 0


def lose(rng, r):
    r[rng.integers(300, 800) :, 9] = 0


def cap(_, r):
    np.minimum(r, 2, out=r)


def burst(rng, r):
    r *= rng.integers(1, 4, r.shape)


def sparse_counts(rng, rate, echo=0.0):
    r = rng.poisson(rate, (20_000, 3))
    r[3:] += rng.binomial(r[:-3], echo)
    model = dopt.Model(3, 0, intercept=True, nonlinearity="exp", likelihood="poisson")
    return str(dopt.fit(model, None, r))


# name: (the alarms that are right, those of OF_FORM that would be wrong, the run)
CASES = {
    "random levels": ("", "two levels,glitch", lambda g: summary(*plant(g))),
    "two lags only": ("not white", "glitch", lambda g: summary(*plant(g), lags=2)),
    "switching": ("two levels", "glitch", lambda g: summary(*switching(g))),
    "drifting load": ("", "glitch", lambda g: summary(*drifting(g))),
    "closed loop": ("", "two levels,glitch", lambda g: summary(*closed_loop(g))),
    "spikes in 1 % of readings": ("glitch", "", lambda g: summary(*spiking(g))),
    "coarse sensor": ("", "", lambda g: summary(*coarse(g))),
    "sensor read every 2-10 steps": ("", "", lambda g: summary(*slow_sensor(g))),
    "simulation without noise, one lag": ("", "", lambda g: summary(*simulated_steps(g), lags=1)),
    "frozen for 10-450 steps": ("frozen", "", lambda g: summary(*frozen(g))),
    "coarse, frozen for 100-450": ("frozen", "", lambda g: summary(*frozen(g, 0.2))),
    "clipped in 3-40 %": ("clipped", "", lambda g: summary(*clipped(g))),
    "coarse, clipped in 20-40 %": ("clipped", "", lambda g: summary(*clipped(g, 0.1))),
    "valve": ("curvature", "", lambda g: summary(*valve(g))),
    "valve, two lags": ("curvature", "", lambda g: summary(*valve(g), lags=2)),
    "bent sensor": ("curvature", "", lambda g: summary(*bent_sensor(g))),
    "dead time 30-120": ("dead time", "", lambda g: summary(*plant(g, delay=g.integers(30, 120)))),
    "`select_order`, dead time 0-5": ("", "", lambda g: searched(*plant(g))),
    "`select_order`, drifting": ("", "", lambda g: searched(*drifting(g))),
    "`select_order`, four steps": ("", "", lambda g: searched(*plant(g, four_steps(g)))),
    "`select_order`, dead time 15-120": ("dead time", "", lambda g: searched(*late(g))),
    "the same, four steps": ("dead time", "", lambda g: searched(*late(g, four_steps(g)))),
    "circuit": ("", "glitch,not white", circuit),
    "circuit, default prior": ("", "glitch,not white", lambda g: circuit(g, prior=False)),
    "a cell copied, with noise": ("duplicated", "", lambda g: circuit(g, copy)),
    "common-average reference": ("collinear", "", lambda g: circuit(g, average_reference)),
    "a silent cell": ("silent", "glitch", lambda g: circuit(g, silence)),
    "counts": ("", "not white,overdispersed", lambda g: circuit(g, None, True)),
    "counts, 95 % shared": ("duplicated", "", lambda g: circuit(g, share_spikes, True)),
    "counts, a cell lost": ("frozen", "", lambda g: circuit(g, lose, True)),
    "counts, capped at 2": ("clipped", "", lambda g: circuit(g, cap, True)),
    "counts in bursts": ("overdispersed", "", lambda g: circuit(g, burst, True)),
    "0.001 counts a bin": ("", "not white,overdispersed", lambda g: sparse_counts(g, 0.001)),
    "0.005 counts a bin": ("", "not white,overdispersed", lambda g: sparse_counts(g, 0.005)),
    "0.05 counts a bin": ("", "not white,overdispersed", lambda g: sparse_counts(g, 0.05)),
    "0.005, and 30 % echo 3 bins later": ("not white", "", lambda g: sparse_counts(g, 0.005, 0.3)),
}


def measure(name, seeds):
    right, wrong, run = CASES[name]
    texts = [run(np.random.default_rng([seed, 17])) for seed in seeds]
    fired = {alarm: sum(words in text for text in texts) for alarm, words in ALARMS.items()}
    watched = [alarm for alarm in ALARMS if alarm not in OF_FORM or alarm in wrong.split(",")]
    others = [f"{alarm} {fired[alarm]}" for alarm in watched if fired[alarm] and alarm != right]
    return f"{right} {fired[right]}" if right else "", ", ".join(others) or "none"


def draw():
    import matplotlib.pyplot as plt

    rng = np.random.default_rng(0)
    u = rng.uniform(-2, 2, 100).repeat(15)
    r = lfilter([0.2], [1, -0.9], u) + 0.05 * rng.normal(size=1500)
    r[500:950] = r[499]
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 2.4), layout="constrained")
    left.plot(r, "k", linewidth=0.6)
    left.set(xlabel="step", ylabel="level")
    model = dopt.Model(1, 1, unit_lags=20, input_lags=20, intercept=True)
    for label, level in (
        ("as recorded", r),
        ("frozen steps as NaN", np.where(r == r[499], np.nan, r)),
    ):
        mean, low, high = dopt.fit(model, u, level, prior=dopt.TunedPrior()).step_response(60)
        right.plot(mean.ravel(), label=label)
        right.fill_between(range(60), low.ravel(), high.ravel(), alpha=0.3)
    right.plot(2 - 2 * 0.9 ** np.arange(1, 61), "k--", linewidth=0.8, label="true")
    right.set(xlabel="step", ylabel="step response")
    right.legend(frameon=False, fontsize="small")
    figure.savefig(Path(__file__).parents[2] / "docs/frozen-sensor.png", dpi=90)


if __name__ == "__main__" and sys.argv[1:] == ["picture"]:
    draw()
elif __name__ == "__main__":
    warnings.simplefilter("ignore")
    runs, first = (int(word) for word in [*sys.argv[1:3], *["50", "1000"][len(sys.argv) - 1 :]])
    print_header(f"recording, {runs} runs", "right alarm", "other alarms")
    for name in CASES:
        print_row(name, *measure(name, range(first, first + runs)))
