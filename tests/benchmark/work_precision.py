"""Solve time at the same achieved error, beside Boost.odeint, CVODE, SciPy, heyoka and diffsol."""
import json
import math
import subprocess
import time

import heyoka
from scipy.integrate import solve_ivp

import tools
from problems import PROBLEMS, error

FINAL = json.loads((tools.DECKS / "final_values.json").read_text())
TOLERANCES = [10 ** (-exponent / 2) for exponent in range(8, 31)]


def best_of(runs, job):
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        values = job()
        times.append(time.perf_counter() - start)
    return min(times), values


def native(program, method):
    def solve(name, tolerance):
        _, start, end, _, _ = PROBLEMS[name]
        out = subprocess.check_output([program, name, method, str(tolerance), repr(end), *(repr(float(z)) for z in start)])
        seconds, *values = map(float, out.split())
        return seconds, values
    return solve


def scipy(name, tolerance):
    slopes, start, end, stiff, _ = PROBLEMS[name]
    band = {"lband": 2, "uband": 2} if name == "brusselator" else {}
    return best_of(2, lambda: solve_ivp(slopes, (0, end), start, "LSODA" if stiff else "DOP853",
                                        rtol=max(tolerance, 3e-14), atol=tolerance * 1e-3, **band).y[:, -1])


def taylor(name, tolerance):
    slopes, start, end, _, _ = PROBLEMS[name]
    names = heyoka.make_vars(*(f"z{i}" for i in range(len(start))))
    solver = heyoka.taylor_adaptive(list(zip(names, slopes(0, names))), [float(z) for z in start], tol=tolerance)

    def job():
        solver.time, solver.state[:] = 0, start
        solver.propagate_until(float(end))
        return solver.state.copy()
    return best_of(7, job)


def relmath(name, tolerance):
    result = tools.relmath(tools.repeat_solve((tools.DECKS / f"{name}.rel").read_text(), 7), "--set", f"TOL={tolerance}")
    return min(tools.stat(result, "solve_ms")) / 1e3, [float(value) for value in result.stdout.split()]


def time_at_target(solve, name):
    """The time at the loosest tolerance that, like the next tighter one, reaches the problem's error."""
    held = None
    for tolerance in TOLERANCES:
        seconds, values = solve(name, tolerance)
        if error(values, FINAL[name]) > PROBLEMS[name][4]:
            held = None
        elif held:
            return min(held[0], *(solve(name, held[1])[0] for _ in range(2)))
        else:
            held = seconds, tolerance
    return held[0] if held else float("inf")


def plot(name, solvers):
    """Has Relmath draw time against error, from a CSV file of each solver's measurements."""
    deck, least, most = [], 0, 1
    for label, solve in solvers.items():
        runs = [[solve(name, tolerance) for _ in range(3)] for tolerance in TOLERANCES[:19:2]]
        points = sorted((error(tries[0][1], FINAL[name]), min(seconds for seconds, _ in tries)) for tries in runs)
        tools.save(f"{label}.csv", "".join(f"{math.log10(miss)},{math.log10(seconds * 1e3)}\n" for miss, seconds in points))
        deck += [f'READ LOG_{label} FROM "{label}.csv"', f"{label}(P) = 10**LOG_{label}(P)"]
        least, most = max(least, points[0][0]), min(most, points[-1][0])
    deck += [f'TITLE IS "{name.capitalize()}: time against achieved error"',
             'HORIZONTAL LABEL IS "error"', 'VERTICAL LABEL IS "milliseconds"',
             "HORIZONTAL SCALE IS LOG", "VERTICAL SCALE IS LOG",
             f'PLOT {", ".join(f"{label}(P)" for label in solvers)} VS 10**P INTO "work-precision.svg"',
             f"  FOR P={math.ceil(math.log10(least))} TO {math.floor(math.log10(most))} BY .05"]
    tools.relmath("\n".join(deck))


def run(with_diffsol):
    boost = tools.build("peers", "native_peers.cpp", *(f"-lsundials_{part}" for part in
                                                       ["cvode", "nvecserial", "sunlinsolband", "sunlinsoldense"]))
    if with_diffsol:
        diffsol = tools.build_rust("diffsol-peer", "diffsol_peer.rs", 'diffsol = "=0.20.3"')
    for name, (_, _, _, stiff, _) in PROBLEMS.items():
        peers = {"CVODE": native(boost, "bdf")} if stiff else {
            "DOPRI5": native(boost, "dopri5"), "RKF78": native(boost, "rkf78"), "HEYOKA": taylor}
        peers["SCIPY"] = scipy
        if with_diffsol and stiff and name != "brusselator":
            peers["DIFFSOL"] = native(diffsol, "bdf")
        times = {label: time_at_target(solve, name) for label, solve in peers.items()}
        ours, fastest = time_at_target(relmath, name), min(times, key=times.get)
        tools.row(name.capitalize(), f"{ours * 1e3:.3g} ms", f"{times[fastest] * 1e3:.3g} ms, {fastest}",
                  f"{ours / times[fastest]:.2f}", "1, aim 0.5" if stiff else "1")
        if name == "pleiades":
            plot(name, {"RELMATH": relmath, **peers})
