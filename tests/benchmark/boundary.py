"""Boundary-value problems beside SciPy's solve_bvp, at equal error and without the time of compiling."""
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_bvp
from scipy.optimize import brentq
from scipy.special import erf

import tools

POINTS = 101
# solve_bvp gets the coarsest of these tolerances that reaches the error of Relmath's default, or this error.
TOLERANCES = [10 ** (-exponent / 4) for exponent in range(8, 49)]
LEAST_ERROR = 1e-10
FIRST_NODES = 11
BRATU_ROOT = brentq(lambda root: root - np.sqrt(2) * np.cosh(root / 4), 0, 3, xtol=1e-15)


@dataclass
class Problem:
    """y'' = f(x, y, y'), with y given at both ends."""

    name: str
    equation: str
    ends: tuple[float, float]
    second: Callable
    # The slopes of f by y and by y'.
    slopes: Callable
    exact: Callable


PROBLEMS = [
    Problem("Bratu", "Y'' = -EXP(Y)", (0, 1), lambda x, y: -np.exp(y[0]), lambda x, y: (-np.exp(y[0]), 0 * x),
            lambda x: -2 * np.log(np.cosh((x - 0.5) * BRATU_ROOT / 2) / np.cosh(BRATU_ROOT / 4))),
    Problem("Shock", "1E-4*Y'' = -X*Y'", (-1, 1), lambda x, y: -1e4 * x * y[1], lambda x, y: (0 * x, -1e4 * x),
            lambda x: 1 + erf(x / np.sqrt(2e-4))),
    Problem("Nonlinear layer", "1E-4*Y'' = Y + Y**2 - EXP(-200*X)", (0, 1),
            lambda x, y: 1e4 * (y[0] + y[0] ** 2 - np.exp(-200 * x)), lambda x, y: (1e4 * (1 + 2 * y[0]), 0 * x),
            lambda x: np.exp(-100 * x)),
]


def error(problem: Problem, values: np.ndarray) -> float:
    """The largest error at the saved points, as a share of the solution's size."""
    exact = problem.exact(np.linspace(*problem.ends, POINTS))
    return float(np.max(np.abs(values - exact)) / np.max(np.abs(exact)))


def ours(problem: Problem) -> tuple[float, float]:
    """The least milliseconds of some solves, and the error."""
    conditions = ", ".join(f"Y({end})={float(problem.exact(end))!r}" for end in problem.ends)
    solve = f"SOLVE {problem.equation}, BOUNDARY {conditions} FOR X={problem.ends[0]} TO {problem.ends[1]}"
    result = tools.relmath(f"FOR K=1 TO 20 DO\n{solve}\nEND\nPRINT 17 DIGITS\nPRINT Y(X) FOR ALL X\n")
    return min(tools.stat(result, "solve_ms")), error(problem, np.array(result.stdout.split(), float))


def theirs(problem: Problem, tolerance: float) -> tuple[float, float]:
    """The same for one solve, from the same straight line and with exact Jacobians."""
    first, last = (problem.exact(end) for end in problem.ends)
    mesh = np.linspace(*problem.ends, FIRST_NODES)
    line = [np.linspace(first, last, FIRST_NODES), np.full(FIRST_NODES, (last - first) / np.ptp(mesh))]
    by_ends = (np.array([[1.0, 0], [0, 0]]), np.array([[0, 0], [1.0, 0]]))
    start = time.perf_counter()
    solution = solve_bvp(lambda x, y: np.array([y[1], problem.second(x, y)]),
                         lambda left, right: np.array([left[0] - first, right[0] - last]), mesh, np.array(line),
                         fun_jac=lambda x, y: np.array([[0 * x, 1 + 0 * x], problem.slopes(x, y)]),
                         bc_jac=lambda left, right: by_ends, tol=tolerance, max_nodes=10**6)
    values = solution.sol(np.linspace(*problem.ends, POINTS))[0]
    return 1e3 * (time.perf_counter() - start), error(problem, values)


def compare(problem: Problem) -> None:
    """Prints one row."""
    reached = max(ours(problem)[1], LEAST_ERROR)
    tolerance = next(tolerance for tolerance in TOLERANCES if theirs(problem, tolerance)[1] <= reached)
    own, other = tools.best(lambda: ours(problem)[0], lambda: theirs(problem, tolerance)[0])
    tools.row(f"{problem.name}, to {reached:.0E}", f"{own:.3g} ms", f"{other:.3g} ms", f"{own / other:.3f}", 0.05)


def run() -> None:
    """A smooth problem, and problems 10 and 21 of Cash and Mazzia's set."""
    for problem in PROBLEMS:
        compare(problem)
