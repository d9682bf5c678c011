"""What the kernels compute, one point at a time, in plain NumPy and CasADi."""

import itertools

import casadi as ca
import numpy as np


def evaluate(model, expressions, point):
    """[value, d/dx, d/dv], with the algebraic variables eliminated by the implicit function theorem."""
    known, z, g = ca.vertcat(model.x, model.v), np.zeros(model.z.numel()), model.residuals
    parts = [ca.horzcat(each, ca.jacobian(each, known), ca.jacobian(each, model.z)) for each in (expressions, g)]
    function, size = ca.Function("f", [known, model.z], parts), 1 + len(point)
    for _ in range(30 if len(z) else 1):
        f, g = (each.full().reshape(each.size1(), -1 if each.size1() else size) for each in function(point, z))
        response = np.linalg.solve(g[:, size:], g[:, :size])
        z = z - response[:, 0]
    return f[:, :size] - f[:, size:] @ response


def newton(model, D, start, nodes, drivers):
    """(D (x) I - diag(rates_x)) dX = rates - D (X - x) + D 1 dx + rates_v dv, where D is for the interval's length."""
    order = len(start)
    local = np.array([evaluate(model, model.rates, np.r_[node, drivers]) for node in nodes])
    left = np.kron(D, np.eye(order))
    for stage, each in enumerate(local):
        own = slice(stage * order, (stage + 1) * order)
        left[own, own] -= each[:, 1 : 1 + order]
    local[:, :, 0] -= D @ (nodes - start)
    local[:, :, 1 : 1 + order] = D.sum(axis=1)[:, None, None] * np.eye(order)
    return np.linalg.solve(left, local.reshape(len(left), -1))


def sample(model, D, substeps, start, drivers):
    """[x[k+1], d/dx, d/dv]."""
    order = len(start)
    slopes = np.eye(order + len(drivers))
    for _ in range(substeps):
        nodes = np.tile(start, (len(D), 1))
        for _ in range(8):
            S = newton(model, D * substeps, start, nodes, drivers)
            nodes += S[:, 0].reshape(nodes.shape)
        start, slopes[:order] = nodes[-1], S[-order:, 1:] @ slopes
    return np.c_[start, slopes[:order]]


def correction(prior, C, noise):
    """K and P of a Kalman filter."""
    K = prior @ C.T @ np.linalg.inv(C @ prior @ C.T + np.diag(noise**2))
    return K, prior - K @ C @ prior


def least_inputs(K, wanted, limit):
    """The least u in [-limit, limit] with K u = wanted, from every choice of the inputs that are on a limit."""
    found = []
    for sides in itertools.product((0.0, -1.0, 1.0), repeat=K.shape[1]):
        u, free = limit * np.array(sides), np.equal(sides, 0)
        u[free] = np.linalg.lstsq(K[:, free], wanted - K @ u)[0]
        if np.allclose(K @ u, wanted) and np.abs(u).max() <= limit:
            found.append(u)
    return min(found, key=np.linalg.norm, default=None)
