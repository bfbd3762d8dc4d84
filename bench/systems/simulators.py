"""Two neural simulators by others, as rigs: call one with a stimulus to get the next response.

They need ``pip install neurolib cleosim``. Each has `wiring`, where ``wiring[a, b]`` says whether
b connects to a, and a light for each cell.
"""

import numpy as np

CELLS = 40


class WilsonCowan:
    """neurolib's whole-brain model on 40 regions of its HCP connectome, in steps of 2 ms.

    The strongest tenth of the links is kept. A stimulus adds to a region's excitatory input, which
    is `resting` without one.
    """

    def __init__(self, seed: int, resting: float, noise: float) -> None:
        from neurolib.models.wc import WCModel
        from neurolib.utils.loadData import Dataset

        data = Dataset("hcp")
        strengths, lengths = data.Cmat[:CELLS, :CELLS], data.Dmat[:CELLS, :CELLS]
        self.wiring = strengths > np.quantile(strengths[~np.eye(CELLS, dtype=bool)], 0.9)
        self._model = WCModel(Cmat=strengths * self.wiring, Dmat=lengths, seed=seed)
        self._model.params.update(K_gl=3.0, sigma_ou=noise, duration=2.0)
        self._resting, self._rng = resting, np.random.default_rng(seed)

    def __call__(self, u: np.ndarray) -> np.ndarray:
        params = self._model.params
        params.update(exc_ext=self._resting + u[:, None], seed=int(self._rng.integers(2**31)))
        _, exc, inh, params["exc_ou"], params["inh_ou"] = self._model.integration(params)
        params.update(exc_init=exc, inh_init=inh)  # it takes what the delays need from the end
        return exc[:, -1].copy()


class CalciumImaging:
    """40 integrate-and-fire cells in Brian2, seen through Cleo's GCaMP6f at 20 Hz.

    A light is a current for the first 20 ms of a frame, which makes its cell fire a few times.
    """

    def __init__(self, seed: int) -> None:
        import brian2 as b2
        import cleo

        b2.seed(seed)
        cleo.utilities.set_seed(seed)
        rng = np.random.default_rng(seed)
        self.wiring = (rng.random((CELLS, CELLS)) < 0.06) & ~np.eye(CELLS, dtype=bool)
        b2.defaultclock.dt = 1 * b2.ms
        self._cells = cells = b2.NeuronGroup(
            CELLS,
            """dv/dt = (0.3 - v + light * int(t % (50*ms) < 20*ms)) / (10*ms)
                       + 0.25 * xi / sqrt(10*ms) : 1 (unless refractory)
               light : 1""",
            threshold="v > 1",
            reset="v = 0",
            refractory=2 * b2.ms,
            method="euler",
            name="cells",  # so that compiled code is used again
        )
        synapses = b2.Synapses(
            cells, cells, "w : 1", on_pre="v += w", delay=2 * b2.ms, name="wiring"
        )
        targets, sources = np.nonzero(self.wiring)
        synapses.connect(i=sources, j=targets)
        synapses.w = rng.uniform(0.3, 0.5, len(sources))
        cleo.coords.assign_xyz(cells, *rng.uniform(-0.1, 0.1, (2, CELLS)), np.full(CELLS, 0.1))
        self._network = b2.Network(cells, synapses)
        self._scope = cleo.imaging.Scope(sensor=cleo.imaging.gcamp6f(), img_width=500 * b2.um)
        self._scope.save_history = False
        self._simulator = cleo.CLSimulator(self._network)
        self._simulator.inject(self._scope, cells)
        self._scope.inject_sensor_for_targets()

    def play(self, experiment, frames: int) -> None:
        """Brian2 is slow to restart, so here the simulator calls the experiment."""
        import brian2 as b2

        def frame(t) -> None:
            if t > 0 * b2.ms:
                experiment.tell(self._scope.get_state())
            self._cells.light_ = 1.5 * experiment.ask()

        self._network.add(b2.NetworkOperation(frame, dt=50 * b2.ms))
        self._simulator.run((50 * frames + 1) * b2.ms, namespace={})
