"""The curvature that the Gauss-Newton Hessian leaves out, learnt from one iteration to the next."""

import numpy as np

from mpc_service.dynamics.system import Array


class MissingCurvature:
    """The true Hessian is H + sum over i of e_i d²Y_i/dΔu², where e is the cost's slope in the outputs Y.

    That sum is small while the errors are. Far from a setpoint, or near a peak of the plant, it is not, and
    the steps swing to and fro. A step s that changes the dynamic matrix from G to G⁺ shows it in one direction,

        B s = (G⁺ - G)' e

    and the symmetric rank-one update makes the estimate B agree. Only its convex part is kept.
    """

    def __init__(self, variables: int) -> None:
        self.root: Array = np.zeros((0, variables))
        """B = root' root."""

    def learn(self, step: Array, change_in_G: Array, slopes: Array) -> None:
        """Take in one step."""
        miss = change_in_G.T @ slopes - self.root.T @ (self.root @ step)
        if abs(miss @ step) > 1e-8 * np.linalg.norm(miss) * np.linalg.norm(step):
            # B + miss miss' / (miss' step) has a low rank, so it is decomposed in a basis of its range.
            basis, rows = np.linalg.qr(np.column_stack([self.root.T, miss]))
            signs = np.append(np.ones(len(self.root)), 1 / (miss @ step))
            curvatures, directions = np.linalg.eigh(rows * signs @ rows.T)
            kept = curvatures > 1e-12 * abs(curvatures).max()
            self.root = (basis @ directions[:, kept] * np.sqrt(curvatures[kept])).T
