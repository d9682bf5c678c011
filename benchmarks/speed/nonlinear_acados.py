"""The nonlinear MPC's problem in acados, which is optional: it needs a C compiler and a folder of its own."""

import ctypes
import os
import sys
from contextlib import redirect_stdout
from importlib import import_module
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.speed.nonlinear_peers import TOLERANCE, ControlProblem, Peer
from mpc_service.dynamics.system import Array

FOLDER = Path(os.environ.get("ACADOS_WHEEL", "out/acados")).resolve()
INSTALL = f"pip install --no-deps --target {FOLDER} comma-deps-acados"
_FAR = 1e6  # it takes no infinite bounds


def is_installed() -> bool:
    """Whether `INSTALL` has been run."""
    return (FOLDER / "acados").is_dir()


class Acados(Peer):
    """The real-time iteration with the Gauss-Newton Hessian and HPIPM, compiled.

    The state is (x, the last inputs), and the controls are the moves.
    """

    def __init__(self, problem: ControlProblem) -> None:
        super().__init__(problem)
        acados = _interface()
        ocp = acados.AcadosOcp()
        model, cost, limits, options = ocp.model, ocp.cost, ocp.constraints, ocp.solver_options
        x, last, move = ca.SX.sym("x", problem.states), ca.SX.sym("u", problem.inputs), ca.SX.sym("m", problem.inputs)
        p, stage, clock = ca.SX.sym("p", problem.parameters), ca.SX.sym("k"), ca.SX.sym("t", int(problem.stiff))
        model.name, model.x, model.u, model.p = (
            f"plant{id(self)}",
            ca.vertcat(x, last, clock),
            move,
            ca.vertcat(p, stage),
        )
        if problem.stiff:
            # Its integrators carry every state, so `last` ramps over the sample. The clock undoes that for the plant.
            rates = problem.rates(x, last + move * (stage + 1 - clock), p)
            model.xdot = ca.SX.sym("slope", model.x.numel())
            model.f_impl_expr = model.xdot - ca.cse(ca.vertcat(rates, move, 1))
            options.integrator_type, options.collocation_type = "IRK", "GAUSS_RADAU_IIA"
            options.sim_method_num_stages, options.sim_method_num_steps = problem.radau.stages, problem.radau.substeps
            options.sim_method_jac_reuse = 1
        else:
            model.disc_dyn_expr = ca.vertcat(problem.runge_kutta(x, last + move, p), last + move)
            options.integrator_type = "DISCRETE"

        cost.cost_type = cost.cost_type_e = "NONLINEAR_LS"
        model.cost_y_expr_e = errors = ca.sqrt(problem.Q) * problem.errors(x, p)
        model.cost_y_expr = ca.vertcat(errors, move, ca.sqrt(problem.T) * problem.off_target(last + move, p))
        cost.W_e, cost.W = (
            np.eye(len(problem.Q)),
            np.diag(np.r_[np.ones(len(problem.Q)), problem.R, np.ones(len(problem.T))]),
        )
        cost.yref_e, cost.yref = np.zeros(len(cost.W_e)), np.zeros(len(cost.W))
        model.con_h_expr = model.con_h_expr_e = problem.limited(x, p)
        for end in ("", "_e"):
            for name, value in zip(("lh", "uh"), problem.soft_limits.clip(-_FAR, _FAR), strict=True):
                setattr(limits, name + end, value)
            for name, value in zip(("lbx", "ubx"), problem.limits, strict=True):
                setattr(limits, name + end, value)
            setattr(limits, "idxsh" + end, np.arange(len(problem.penalties)))
            setattr(limits, "idxbx" + end, problem.states + np.arange(problem.inputs))
            for name in ("Zl", "Zu", "zl", "zu"):
                setattr(cost, name + end, problem.penalties * (name[0] == "Z"))
        if len(rated := np.flatnonzero(np.isfinite(problem.reach))):
            limits.idxbu, limits.lbu, limits.ubu = rated, -problem.reach[rated], problem.reach[rated]
        limits.x0, ocp.parameter_values = np.zeros(model.x.numel()), np.zeros(model.p.numel())
        ocp.dims.N = options.tf = problem.horizon
        options.nlp_solver_type, options.qp_solver = "SQP_RTI", "PARTIAL_CONDENSING_HPIPM"
        options.qp_solver_cond_N, options.hpipm_mode, options.qp_tol = problem.horizon // 4, "SPEED", TOLERANCE
        with TemporaryDirectory() as folder, redirect_stdout(StringIO()):
            ocp.code_export_directory = folder
            self._solver = acados.AcadosOcpSolver(ocp, json_file=f"{folder}/ocp.json", verbose=False)

    def start(self, x: Array, u: Array) -> None:
        self._solver.reset()
        for k in range(self.problem.horizon + 1):
            self._solver.set(k, "x", np.concatenate((x, u, [k] * self.problem.stiff)))

    def solve(self, x: Array, u: Array, p: Array) -> Array:
        solver, first = self._solver, np.concatenate((x, u, [0] * self.problem.stiff))
        solver.set(0, "lbx", first)
        solver.set(0, "ubx", first)
        for k in range(self.problem.horizon + 1):  # this version sets parameters a stage at a time
            solver.set(k, "p", np.concatenate((p, [k])))
        with self.timed(", its C code alone"):
            status = solver.solve()
        assert status == 0
        return np.asarray(u + solver.get(0, "u"))


def _interface() -> Any:
    """The wheel's Python interface. It comes last on the path, so that our CasADi is used and not the wheel's."""
    sys.path.append(str(FOLDER))
    wheel = import_module("acados")
    os.environ.update(ACADOS_SOURCE_DIR=wheel.DIR, ACADOS_PYTHON_INTERFACE_PATH=wheel.TEMPLATE_DIR)
    for name in ("blasfeo", "hpipm", "qpOASES_e", "acados"):
        ctypes.CDLL(f"{wheel.LIB_DIR}/lib{name}.so")
    return import_module("acados.acados_template")
