"""Accuracy and memory over long runs (Linux): python -m bench long_run [steps]"""

import subprocess
import sys

import numpy as np

import dopt
from bench.harness.timing import mebibytes


def closed_loop(steps, chunk=20_000):
    """Compare with the batch formulas, summed in extended precision from a bounded record."""
    model = dopt.Model(4, 2, nonlinearity="tanh")
    network = dopt.Network.random(model, seed=0, record=False)
    prior = model.prior(precision=1, scatter=1)
    experiment = dopt.Experiment(model, dopt.Box(-1, 1), prior=prior, record=chunk + 1)
    experiment.run(network, 1)
    gram, memory = np.eye(10, dtype=np.longdouble), []
    for _ in range(steps // chunk):
        result = experiment.run(network, chunk)
        rows = np.hstack(
            [result.responses[:-1], result.inputs[1:], np.arctanh(result.responses[1:])]
        )
        gram += rows.T @ rows
        memory.append(mebibytes("VmRSS"))
    gram = gram.astype(float)
    K, mean = gram[:6, :6], np.linalg.solve(gram[:6, :6], gram[:6, 6:]).T
    batch = {"precision": K, "mean": mean, "scatter": gram[6:, 6:] - mean @ K @ mean.T}
    errors = {
        name: np.abs(getattr(result.posterior, name) - exact).max() / np.abs(exact).max()
        for name, exact in batch.items()
    }
    growth = memory[-1] - memory[len(memory) // 10]
    print(
        f"After {steps:,} steps, relative error:",
        ", ".join(f"{k} {e:.0e}" for k, e in errors.items()),
    )
    print(f"Memory grew by {growth:.1f} MiB over the last nine tenths")
    assert max(errors.values()) < 1e-8


def batch_memory(rows):
    """The peak beyond the data and the per-step results."""
    rng = np.random.default_rng(0)
    u, r = rng.normal(size=(2, rows, 16))
    dopt.fit(dopt.Model(16, 16), u[:100], r[:100])
    before = mebibytes("VmHWM")
    posterior = dopt.Posterior(np.zeros((16, 16)), 1e-6, 1, 18)
    posterior.update_batch(u, r)
    batch = mebibytes("VmHWM") - before
    result = dopt.fit(dopt.Model(16, 16), u, r)
    steps = result._steps
    kept = (steps.inputs, steps.responses, steps.status, steps.trial, result.used, result.trial)
    extra = mebibytes("VmHWM") - before - sum(array.nbytes for array in kept) / 2**20
    assert np.abs(np.append(result.B, posterior.mean)).max() < 6 / np.sqrt(rows)
    print(f"{rows:,} rows: update_batch needs {batch:.1f} MiB more, and fit {extra:.1f} MiB")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--rows"]:
        batch_memory(int(sys.argv[2]))
    else:
        total = int(sys.argv[1]) if sys.argv[1:] else 10_000_000
        closed_loop(total)
        for count in (total // 100, total // 10):  # each in a process with a fresh peak
            subprocess.run(
                [sys.executable, "-m", "bench", "long_run", "--rows", str(count)], check=True
            )
