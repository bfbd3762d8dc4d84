"""What no design can beat in the long run, on a linear network r[t] = F r[t-1] + B u[t] + e[t].

A stationary input with spectrum Φ gives the regressor x = [r[t-1]; u[t]] the covariance

    Σ = Σ_noise + Σ_k Re T_k Φ_k T_kᴴ,    T_k = [(e^iω I - F)⁻¹ B; I],

and the squared weight error after n steps tends to tr V tr Σ⁻¹ / n. That is convex in Φ. Any
input in the box [-1, 1] has a power of at most 1 on each channel, so the least tr Σ⁻¹ under that
limit is a bound on every strategy, however well it knows the network.
"""

import numpy as np
from scipy import linalg, optimize


class Spectra:
    def __init__(self, F, B, noise, n_frequencies=256):
        d, c = B.shape
        shifts = np.exp(1j * np.linspace(0, np.pi, n_frequencies))[:, None, None]
        responses = np.linalg.solve(shifts * np.eye(d) - F, B)
        self.gains = np.concatenate([responses, np.tile(np.eye(c), (n_frequencies, 1, 1))], axis=1)
        from_noise = linalg.solve_discrete_lyapunov(F, noise**2 * np.eye(d))
        self.from_noise = linalg.block_diag(from_noise, np.zeros((c, c)))
        from_white = linalg.solve_discrete_lyapunov(F, B @ B.T)
        self.white = self.from_noise + linalg.block_diag(from_white, np.eye(c))

    def white_cost(self):
        """tr Σ⁻¹ under random vertices."""
        return np.trace(np.linalg.inv(self.white))

    def least_cost(self):
        """The least tr Σ⁻¹, as a lower bound that is checked to be tight to 1 %."""
        n, _, c = self.gains.shape
        start = np.tile(np.eye(c, dtype=complex), (n, 1, 1)).view(float).ravel()
        options = {"maxiter": 5000, "maxfun": 10_000, "ftol": 1e-13, "gtol": 1e-10}
        found = optimize.minimize(
            self._log_cost, start, jac=True, method="L-BFGS-B", options=options
        )
        cost, rewards, _, prices = self._evaluate(self._roots(found.x)[0])
        # Convexity: no spectrum gains more than the best frequency does at these prices of power.
        best_ratio = np.linalg.eigvalsh(rewards / np.sqrt(np.outer(prices, prices))).max()
        bound = cost - (best_ratio - 1) * prices.sum()
        assert 0.99 * cost <= bound <= cost * (1 + 1e-9), "the spectrum did not converge"
        return bound

    def _roots(self, parameters):
        """L_k with Φ_k = L_k L_kᴴ, scaled to unit power on each channel, and that scale."""
        n, _, c = self.gains.shape
        roots = parameters.view(complex).reshape(n, c, c)
        amplitudes = np.sqrt((np.abs(roots) ** 2).sum(axis=(0, 2)))[:, None]
        return roots / amplitudes, amplitudes

    def _evaluate(self, roots):
        driven = np.concatenate(self.gains @ roots, axis=1)
        inverse = np.linalg.inv(self.from_noise + (driven @ driven.conj().T).real)
        weighted = inverse @ self.gains
        rewards = weighted.conj().swapaxes(1, 2) @ weighted  # -∂cost/∂Φ_k
        pulls = rewards @ roots
        return np.trace(inverse), rewards, pulls, (roots.conj() * pulls).real.sum(axis=(0, 2))

    def _log_cost(self, parameters):
        roots, amplitudes = self._roots(parameters)
        cost, _, pulls, prices = self._evaluate(roots)
        gradient = -2 * (pulls - prices[:, None] * roots) / amplitudes
        return np.log(cost), gradient.view(float).ravel() / cost
