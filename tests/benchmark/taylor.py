#!/usr/bin/env python3
"""Solve time at the same achieved error on small smooth systems, beside heyoka. No side's compile time counts.

usage: taylor.py [NAME...]      Needs `cargo build --release`, and the Python packages heyoka, numpy and sympy.
"""
import math
import sys
import time
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import heyoka
import numpy as np
import sympy

import tools

# A solver takes a tolerance and a number of runs, and gives the least seconds and the final values.
Solver = Callable[[float, int], tuple[float, Sequence[float]]]
# Slopes take the module that has sin, cos and exp, then t and z.
Slopes = Callable[[ModuleType, Any, Sequence[Any]], list[Any]]

REFERENCE_TOLERANCE = 1e-18
RUNS = 7


class Problem(NamedTuple):
    slopes: Slopes
    start: list[float]
    end: float
    error: float


def henon_heiles(m: ModuleType, t: Any, z: Sequence[Any]) -> list[Any]:
    x, y, u, v = z
    return [u, v, -x - 2 * x * y, -y - x * x + y * y]


def forced_pendulum(m: ModuleType, t: Any, z: Sequence[Any]) -> list[Any]:
    return [z[1], -.1 * z[1] - m.sin(z[0]) + .2 * m.cos(.7 * t)]


def kepler(m: ModuleType, t: Any, z: Sequence[Any]) -> list[Any]:
    x, y, u, v = z
    cube = (x * x + y * y) ** 1.5
    return [u, v, -x / cube, -y / cube]


def lorenz(m: ModuleType, t: Any, z: Sequence[Any]) -> list[Any]:
    x, y, w = z
    return [10 * (y - x), x * (28 - w) - y, x * y - 8 / 3 * w]


def three_bodies(m: ModuleType, t: Any, z: Sequence[Any]) -> list[Any]:
    pulls = [0] * 6
    for first, second in (0, 2), (0, 4), (2, 4):
        gaps = [z[second + axis] - z[first + axis] for axis in (0, 1)]
        strength = (gaps[0] ** 2 + gaps[1] ** 2) ** -1.5
        for axis, gap in enumerate(gaps):
            pulls[first + axis] += gap * strength
            pulls[second + axis] -= gap * strength
    return [*z[6:], *pulls]


def double_pendulum(m: ModuleType, t: Any, z: Sequence[Any]) -> list[Any]:
    a, b, u, v = z
    sine, cosine = m.sin(a - b), m.cos(a - b)
    upper, lower = -v * v * sine - 2 * m.sin(a), u * u * sine - m.sin(b)
    determinant = 2 - cosine * cosine
    return [u, v, (upper - cosine * lower) / determinant, (2 * lower - cosine * upper) / determinant]


def duffing(m: ModuleType, t: Any, z: Sequence[Any]) -> list[Any]:
    return [z[1], -.2 * z[1] - z[0] - z[0] ** 3 + .5 * m.cos(1.2 * t)]


def van_der_pol(m: ModuleType, t: Any, z: Sequence[Any]) -> list[Any]:
    return [z[1], (1 - z[0] ** 2) * z[1] - z[0]]


def toda(m: ModuleType, t: Any, z: Sequence[Any]) -> list[Any]:
    springs = [m.exp(z[i] - z[(i + 1) % 3]) for i in range(3)]
    return [*z[3:], *(springs[i - 1] - springs[i] for i in range(3))]


FIGURE_EIGHT = [.97000436, -.24308753, -.97000436, .24308753, 0, 0,
                .466203685, .43236573, .466203685, .43236573, -.93240737, -.86473146]
PROBLEMS = [
    Problem(henon_heiles, [0, .1, .35, 0], 1000, 1e-10),
    Problem(forced_pendulum, [1, 0], 200, 1e-10),
    Problem(kepler, [.5, 0, 0, math.sqrt(3)], 200, 1e-9),
    Problem(lorenz, [1, 1, 1], 15, 1e-9),
    Problem(three_bodies, FIGURE_EIGHT, 100, 1e-9),
    Problem(double_pendulum, [.8, .3, 0, 0], 100, 1e-10),
    Problem(duffing, [1, 0], 300, 1e-10),
    Problem(van_der_pol, [2, 0], 200, 1e-10),
    Problem(toda, [1, 0, -.5, 0, .3, -.3], 200, 1e-10),
]


def relmath(problem: Problem, method: str) -> Solver:
    z = sympy.symbols(f"z0:{len(problem.start)}")
    deck = "\n".join([
        "TOL = 1E-6", "BEGIN P",
        *(f"{name}' = {slope}" for name, slope in zip(z, problem.slopes(sympy, sympy.Symbol("t"), z))),
        *(f"INITIAL {name} = {value!r}" for name, value in zip(z, problem.start)),
        "END P", f"USE {method}", f"SOLVE P FOR T=0 TO {problem.end} BY {problem.end} WITH PRECISION=TOL",
        "PRINT 17 DIGITS", *(f"PRINT {name}({problem.end})" for name in z), ""])

    def solve(tolerance: float, runs: int) -> tuple[float, Sequence[float]]:
        result = tools.relmath(tools.repeat_solve(deck, runs), "--set", f"TOL={tolerance}")
        return min(tools.stat(result, "solve_ms")) / 1e3, [float(value) for value in result.stdout.split()]
    return solve


def peer(problem: Problem) -> Solver:
    z = heyoka.make_vars(*(f"z{i}" for i in range(len(problem.start))))
    system = list(zip(z, problem.slopes(heyoka, heyoka.time, z)))

    def solve(tolerance: float, runs: int) -> tuple[float, Sequence[float]]:
        solver = heyoka.taylor_adaptive(system, [float(value) for value in problem.start], tol=tolerance)
        seconds = math.inf
        for _ in range(runs):
            solver.time, solver.state[:] = 0, problem.start
            began = time.perf_counter()
            solver.propagate_until(float(problem.end))
            seconds = min(seconds, time.perf_counter() - began)
        return seconds, solver.state.copy()
    return solve


def timer(solve: Solver, reference: Sequence[float], wanted: float) -> Callable[[], float]:
    """Times the loosest tolerance that has each value within `wanted` of itself, or of a hundredth of the largest."""
    sizes = np.maximum(np.abs(reference), np.abs(reference).max() / 100)
    for half_decades in range(round(-2 * math.log10(wanted)) - 3, 31):
        tolerance = 10 ** (-half_decades / 2)
        if np.max(np.abs(np.subtract(solve(tolerance, 1)[1], reference)) / sizes) <= wanted:
            return lambda: solve(tolerance, RUNS)[0]
    return lambda: math.inf


def main() -> None:
    tools.WORK.mkdir(parents=True, exist_ok=True)
    print("| Problem | Error | `TAYLOR` | heyoka | Ratio | `VERN9` |\n|---|---|---|---|---|---|")
    for problem in PROBLEMS:
        name = problem.slopes.__name__
        if sys.argv[1:] and name not in sys.argv[1:]:
            continue
        solvers = [relmath(problem, "TAYLOR"), peer(problem), relmath(problem, "VERN9")]
        reference = solvers[1](REFERENCE_TOLERANCE, 1)[1]
        ours, theirs, pair = tools.best(*(timer(solve, reference, problem.error) for solve in solvers), rounds=3)
        print(f"| {name} | {problem.error:.0E} | {ours * 1e3:.3f} ms | {theirs * 1e3:.3f} ms | {ours / theirs:.2f} "
              f"| {pair * 1e3:.3f} ms |", flush=True)


if __name__ == "__main__":
    main()
