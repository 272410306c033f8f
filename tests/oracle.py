"""The paper's complex formulation, written out: explicit Y, J and V, and direct inverses."""

import numpy as np
from scipy.linalg import block_diag, eigh


class Oracle:
    def __init__(self, z, steering):
        self.y = np.vstack([z.conj(), z])
        self.snapshots, self.points = z.shape[1], steering.shape[1]
        n = self.points
        j = np.zeros((2 * n, 2 * n))
        for i in range(1, 2 * n + 1):
            j[i - 1, (2 * i - 1 if i <= n else 2 * i - 2 * n) - 1] = 1
        self.v = block_diag(steering.conj(), steering) @ j

    def block(self, i):
        return self.v[:, 2 * i : 2 * i + 2]

    def covariance(self, priors, noise):
        """C, from a dict of each active block's γG."""
        terms = (self.block(i) @ prior @ self.block(i).conj().T for i, prior in priors.items())
        return noise * np.eye(len(self.y)) + sum(terms)

    def cost(self, priors, noise):
        c = self.covariance(priors, noise)
        fit = np.trace(self.y.conj().T @ np.linalg.inv(c) @ self.y).real
        return self.snapshots * np.linalg.slogdet(c)[1] + fit

    def posterior(self, priors, noise):
        """Σ and μ. (Γ⁻¹ + βVᴴV)⁻¹ is written as (I + βΓVᴴV)⁻¹Γ, since Γ may be singular."""
        v, gamma = np.hstack([self.block(i) for i in priors]), block_diag(*priors.values())
        sigma = np.linalg.inv(np.eye(len(gamma)) + gamma @ v.conj().T @ v / noise) @ gamma
        return sigma, sigma @ v.conj().T @ self.y / noise

    def u_and_q(self, i, priors, noise):
        solved = self.block(i).conj().T @ np.linalg.inv(self.covariance(priors, noise))
        return solved @ self.block(i), solved @ self.y

    def least_cost_after_one_move(self, priors, noise):
        costs = []
        for i in range(self.points):
            others = {k: prior for k, prior in priors.items() if k != i}
            u, q = self.u_and_q(i, others, noise)
            levels, vectors = eigh(q @ q.conj().T / self.snapshots, u)
            best = vectors * np.maximum(levels - 1, 0) @ vectors.conj().T
            costs.append(self.cost(others | {i: best}, noise))
        return min(costs)

    def best_gain_of_a_new_block(self, priors, noise):
        blocks = np.delete(self.v.T.reshape(self.points, 2, -1), list(priors), axis=0)
        solved = blocks.conj() @ np.linalg.inv(self.covariance(priors, noise))
        q = solved @ self.y
        pencils = np.linalg.solve(solved @ blocks.swapaxes(1, 2), q @ q.conj().swapaxes(1, 2))
        levels = np.maximum(np.linalg.eigvals(pencils).real / self.snapshots, 1)
        return self.snapshots * (levels - 1 - np.log(levels)).sum(1).max()

    def reestimated_noise(self, priors, noise):
        v = np.hstack([self.block(i) for i in priors])
        sigma, mu = self.posterior(priors, noise)
        spread = self.snapshots * np.trace(sigma @ v.conj().T @ v).real
        return (np.linalg.norm(self.y - v @ mu) ** 2 + spread) / self.y.size
