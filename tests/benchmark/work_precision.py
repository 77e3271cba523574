"""Solve time at the same achieved error, beside Boost.odeint, CVODE, SciPy, heyoka and diffsol."""
import json
import os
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
    """Has Relmath draw time against error, from a CSV file of the measurements."""
    rows = ["K," + ",".join(f"{label}_ERROR,{label}" for label in solvers)]
    for number, tolerance in enumerate(TOLERANCES[2:17]):
        runs = [solve(name, tolerance) for solve in solvers.values()]
        rows.append(f"{number}," + ",".join(f"{error(values, FINAL[name])},{seconds * 1e3}" for seconds, values in runs))
    # Each solver's time at common errors, by a straight line through its points on logarithmic scales.
    tools.save("runs.csv", "\n".join(rows))
    deck = [f'READ {", ".join(f"{label}_ERROR, {label}" for label in solvers)} FROM "runs.csv"',
            f"MEAN(F) = SUM FOR K=0 TO {len(rows) - 2} (F(K))/{len(rows) - 1}",
            "CROSS(F, G) = MEAN(FUNCTION (K): LN(F(K))*LN(G(K))) - MEAN(FUNCTION (K): LN(F(K)))*MEAN(FUNCTION (K): LN(G(K)))",
            "FIT(X, Y, E) = EXP(MEAN(FUNCTION (K): LN(Y(K))) + CROSS(X, Y)/CROSS(X, X)*(LN(E) - MEAN(FUNCTION (K): LN(X(K)))))",
            *(f"{label}_(P) = FIT({label}_ERROR, {label}, 10**P)" for label in solvers),
            f'TITLE IS "{name.capitalize()}: straight-line fits to time against achieved error"',
            'HORIZONTAL LABEL IS "error"', 'VERTICAL LABEL IS "milliseconds"',
            "HORIZONTAL SCALE IS LOG", "VERTICAL SCALE IS LOG",
            f'PLOT {", ".join(f"{label}_(P)" for label in solvers)} VS 10**P INTO "work-precision.svg" FOR P=-10 TO -4']
    tools.relmath("\n".join(deck))


def run(with_diffsol):
    boost = tools.build("peers", "native_peers.cpp", *(f"-lsundials_{part}" for part in
                                                       ["cvode", "nvecserial", "sunlinsolband", "sunlinsoldense"]))
    if with_diffsol:
        subprocess.run(["cargo", "build", "--quiet", "--release", "--target-dir", tools.WORK], check=True,
                       cwd=tools.HERE / "diffsol_peer", env={**os.environ, "RUSTFLAGS": "-C target-cpu=native"})
    for name, (_, _, _, stiff, _) in PROBLEMS.items():
        peers = {"CVODE": native(boost, "bdf")} if stiff else {
            "DOPRI5": native(boost, "dopri5"), "RKF78": native(boost, "rkf78"), "HEYOKA": taylor}
        peers["SCIPY"] = scipy
        if with_diffsol and stiff and name != "brusselator":
            peers["DIFFSOL"] = native(tools.WORK / "release/diffsol-peer", "bdf")
        times = {label: time_at_target(solve, name) for label, solve in peers.items()}
        ours, fastest = time_at_target(relmath, name), min(times, key=times.get)
        tools.row(name.capitalize(), f"{ours * 1e3:.3g} ms", f"{times[fastest] * 1e3:.3g} ms, {fastest}",
                  f"{ours / times[fastest]:.2f}", "1, aim 0.5" if stiff else "1")
        if name == "pleiades":
            plot(name, {"RELMATH": relmath, **peers})
