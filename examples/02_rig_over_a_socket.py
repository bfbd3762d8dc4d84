"""A rig in another process, behind a loopback socket, and a controller that crashes and resumes."""

import json
import multiprocessing
import os
import socket
import tempfile
from pathlib import Path

import numpy as np

import dopt

MODEL = dopt.Model(n_units=6, n_inputs=3, nonlinearity="tanh")
STEPS = 600


def tissue():
    return dopt.Network.random(MODEL, seed=0)


def serve(listener):
    """Answer each line of stimuli with what was delivered and what came back."""
    network = tissue()
    while True:
        connection, _ = listener.accept()
        with connection, connection.makefile("rw") as stream:
            for line in stream:
                delivered = np.clip(json.loads(line), -0.9, 0.9)  # this amplifier clips
                reply = [network(delivered).tolist(), delivered.tolist()]
                print(json.dumps(reply), file=stream, flush=True)


def control(address, checkpoint, crash_at=None):
    if checkpoint.exists():
        experiment = dopt.Experiment.load(checkpoint)
        experiment.new_trial()  # the network has moved on since the save
        print(f"resuming at step {experiment.steps}")
    else:
        experiment = dopt.Experiment(MODEL, dopt.Box(-1, 1), dopt.LookAhead(), seed=0)
    with socket.create_connection(address, timeout=30) as link, link.makefile("rw") as stream:
        while experiment.steps < STEPS:
            print(json.dumps(experiment.ask().tolist()), file=stream, flush=True)
            response, delivered = json.loads(stream.readline())
            experiment.tell(response, stimulus=delivered)
            if experiment.steps % 50 == 0:
                experiment.save(checkpoint)
            if experiment.steps == crash_at:
                print(f"crashing at step {crash_at}", flush=True)
                os._exit(1)


if __name__ == "__main__":
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        tempfile.TemporaryDirectory() as folder,
    ):
        checkpoint = Path(folder, "experiment.npz")
        multiprocessing.Process(target=serve, args=(listener,), daemon=True).start()
        for crash_at in (270, None):
            arguments = listener.getsockname(), checkpoint, crash_at
            controller = multiprocessing.Process(target=control, args=arguments)
            controller.start()
            controller.join()
        result = dopt.Experiment.load(checkpoint).result()

    error = np.abs(result.B - tissue().B).max()
    print(f"{result.used.sum()} of {STEPS} steps used; the largest error in B is {error:.3f}")
    assert result.used.sum() == STEPS - 2
    assert error < 0.03
