"""Solve time at the same achieved error on large or costly systems, beside Boost.odeint and CVODE, on one core."""
import re
import subprocess
from collections.abc import Callable
from pathlib import Path

import numpy as np

import tools

# A solver takes a tolerance and a number of runs, and gives the least seconds and the final values.
Solver = Callable[[float, int], tuple[float, list[float]]]

EXPLICIT = ["DOPRI5", "RKF78"]
STIFF = ["CVODE"]
# name: (peers, error to reach, target ratio)
PROBLEMS = {
    "bodies": (EXPLICIT, 1e-7, 1.3),
    "molecules": (EXPLICIT, 1e-7, 1.3),
    "oscillators": (EXPLICIT, 1e-7, .5),
    "network": (EXPLICIT, 1e-7, 1.3),
    "wave": (EXPLICIT, 1e-6, 1),
    "neuron": (EXPLICIT, 1e-6, 1),
    "pollution": (STIFF, 1e-6, .25),
    "ring_modulator": (STIFF, 1e-4, .2),
    "mean_field": (STIFF, 1e-6, .05),
    "plane": (STIFF, 1e-5, .7),
}
# The reference is the last peer, at a tolerance this share of the error to reach.
REFERENCE_SHARE = 1e-5
# A solve that takes more seconds than this is timed once.
LONG = 1


def relmath(deck: str) -> Solver:
    def solve(tolerance: float, runs: int) -> tuple[float, list[float]]:
        result = tools.relmath(tools.repeat_solve(deck, runs), "--jobs", "1", "--set", f"TOL={tolerance}")
        return min(tools.stat(result, "solve_ms")) / 1e3, [float(value) for value in result.stdout.split()]
    return solve


def peer(program: Path, name: str, method: str, end: str, start: str) -> Solver:
    def solve(tolerance: float, runs: int) -> tuple[float, list[float]]:
        out = subprocess.check_output([program, name, method, str(tolerance), end, str(runs)], input=start, text=True)
        seconds, *values = map(float, out.split())
        return seconds, values
    return solve


def time_at_error(solve: Solver, reference: list[float], wanted: float) -> float:
    """At the loosest tolerance that has each value within `wanted` of itself, or of a hundredth of the largest."""
    sizes = np.maximum(np.abs(reference), np.abs(reference).max() / 100)
    for half_decades in range(-3, 12):
        tolerance = wanted * 10 ** (-half_decades / 2)
        seconds, values = solve(tolerance, 1)
        if np.max(np.abs(np.subtract(values, reference)) / sizes) <= wanted:
            return seconds if seconds > LONG else solve(tolerance, 5)[0]
    return float("inf")


def run() -> None:
    libraries = [f"-lsundials_{part}" for part in ["cvode", "nvecserial", "sunlinsoldense", "sunlinsolspgmr"]]
    program = tools.build("large", "large_peers.cpp", "-fopenmp-simd", "-fno-math-errno", *libraries)
    for name, (methods, wanted, target) in PROBLEMS.items():
        deck = (tools.HERE / "large" / f"{name}.rel").read_text()
        end = re.findall(r"LAST = ([\d.]+)", deck)[0]
        start = tools.relmath(deck, "--set", "LAST=1E-9", "--set", "AT=0").stdout
        peers = {method: peer(program, name, method, end, start) for method in methods}
        reference = peers[methods[-1]](REFERENCE_SHARE * wanted, 1)[1]
        times = {method: time_at_error(solve, reference, wanted) for method, solve in peers.items()}
        fastest = min(methods, key=lambda method, times=times: times[method])
        ours = time_at_error(relmath(deck), reference, wanted)
        tools.row(name.capitalize().replace("_", " "), f"{ours * 1e3:.4g} ms", f"{times[fastest] * 1e3:.4g} ms, {fastest}",
                  f"{ours / times[fastest]:.2f}", target)
