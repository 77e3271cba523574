#!/usr/bin/env python3
"""Builds Relmath and its peers, and prints the tables of docs/performance.md.

usage: run.py [--diffsol] [steps | scale | threads | output | batch | ode | methods | systems | checking | constraints | starting]...
Needs: apt-get install g++ libboost-dev libsundials-dev plotutils; pip install numpy scipy heyoka
"""
import subprocess
import sys

import start
import tools
from tools import DECKS, RELMATH, best, relmath, row, save, stat, whole


def steps():
    text = subprocess.check_output([RELMATH, "procedures", "STANDARD"], text=True)
    method = text.replace("STANDARD", "MINE") + "COMPILE MINE\nUSE MINE\n"
    for name, target in [("lorenz", 1.1), ("kepler", 1.1), ("chain", 1)]:
        program = tools.build(name, "hand_standard.c", "-fopenmp-simd", "-fno-math-errno", f"-D{name.upper()}")
        deck = method + (DECKS / f"steps_{name}.rel").read_text()

        def by_hand(program=program):
            evaluations, milliseconds, _ = map(float, subprocess.check_output(program).split())
            return milliseconds * 1e6 / evaluations

        def compiled(deck=deck):
            result = relmath(deck, "--jobs", "1")
            return stat(result, "solve_ms")[0] * 1e6 / stat(result, "evaluations")[0]
        ours, theirs = best(compiled, by_hand, rounds=25)
        row(f"The 1973 method on {name}, per evaluation", f"{ours:.1f} ns", f"{theirs:.1f} ns, C", f"{ours / theirs:.2f}", target)
    loops, deck = tools.build("loops", "hand_loops.c"), (DECKS / "own_rk4.rel").read_text()
    ours, theirs = best(lambda: stat(relmath(deck), "solve_ms")[0],
                        lambda: float(subprocess.check_output([loops, "rk4"]).split()[0]))
    row("A user's RK4, 10^6 steps", f"{ours:.1f} ms", f"{theirs:.1f} ms, C", f"{ours / theirs:.2f}", 1.1)


def scale():
    chain = "USE STANDARD\n" + (DECKS / "steps_chain.rel").read_text()
    small, large = (relmath(chain, "--jobs", "1", "--set", f"CELLS={cells}") for cells in (1e5, 1e6))
    solves = [stat(result, "solve_ms")[0] for result in (small, large)]
    row("The chain at 10^6 unknowns", f"{solves[1]:.0f} ms", f"{solves[0]:.0f} ms at 10^5", f"{solves[1] / solves[0]:.1f}", 20)
    set_up = stat(large, "compile_ms")[0]
    row("Its set-up", f"{set_up:.0f} ms", "its solve", f"{set_up / solves[1]:.3f}", .25)
    # 21 rows of z and z', then STANDARD's working vectors: z and z' at 7 points, 3 arrays and a temporary.
    needed, peak = 8e6 * (42 + 18), tools.process(RELMATH, "--use", "STANDARD", "--set", "CELLS=1E6", DECKS / "steps_chain.rel")[1]
    row("Its memory", f"{peak / 1e6:.0f} MB", f"{needed / 1e6:.0f} MB of vectors", f"{peak / needed:.2f}", 1.3)

    def compile_time(count):
        deck = f"{start.written_out(count)}SOLVE S FOR T=0 TO 1\n"
        return best(lambda: stat(relmath(deck), "compile_ms")[0], rounds=3)[0]
    few, many = compile_time(5000), compile_time(20000)
    row("Compiling 5,000 written equations", f"{few:.0f} ms", f"{many:.0f} ms for 20,000", f"{few / 1e3:.2f} s", "2 s")


def threads():
    chain, bodies = (DECKS / "steps_chain.rel").read_text(), (tools.HERE / "large" / "bodies.rel").read_text()
    for measure, deck, *flags in [
        ("1,000 bodies", bodies, "--set", "N=1000"),
        ("The chain at 10^6, by STANDARD", chain, "--set", "CELLS=1E6", "--use", "STANDARD"),
        ("The chain at 10^6, by AUTOMATIC", chain, "--set", "CELLS=1E6", "--use", "AUTOMATIC"),
    ]:
        def on(cores, deck=deck, flags=flags):
            return lambda: stat(relmath(deck, "--jobs", cores, *flags), "solve_ms")[0]
        one, two = best(on("1"), on("2"), rounds=3)
        row(f"{measure}, on two cores", f"{two:.0f} ms", f"{one:.0f} ms on one", f"1/{one / two:.2f}", "1/1.5")


def output():
    ours, theirs = best(whole(RELMATH, DECKS / "smog.rel"), whole(sys.executable, tools.HERE / "smog_scipy.py"), rounds=5)
    row("The smog deck, whole process", f"{ours * 1e3:.1f} ms", f"{theirs * 1e3:.0f} ms, SciPy", f"1/{theirs / ours:.0f}", "1/50")
    loops = tools.build("loops", "hand_loops.c")
    for measure, deck, loop, target in [
        ("PRINT of 10^6 rows of four", "PRINT I/7, 1/I, I*I/3, -I/11 FOR I=1 TO 1E6", "print", 1),
        ("A generator of 10^8 terms", "PRINT SUM FOR I=1 TO 1E8 (1/(I*I))", "sum", 3),
        ("A FOR statement of 10^8 terms", "S = 0\nS = S + 1/(I*I) FOR I=1 TO 1E8\nPRINT S", "sum", 3),
    ]:
        ours, theirs = best(whole(RELMATH, save("loop.rel", deck)), whole(loops, loop), rounds=3)
        row(measure, f"{ours * 1e3:.0f} ms", f"{theirs * 1e3:.0f} ms, C", f"{ours / theirs:.2f}", target)
    deck = save("dense.rel", "USE CLASSIC\nSOLVE X'=10*(Y-X), Y'=X*(28-Z)-Y, Z'=X*Y-8/3*Z, INITIAL X=1, Y=1, Z=1 FOR T=0 TO 1000 BY .001\n"
                             "PLOT Z(T) VS X(T) FOR ALL T")
    seconds = best(whole(RELMATH, "--plot", "both", deck), rounds=3)[0]
    row("A curve of 10^6 points, as PNG and SVG", f"{seconds:.2f} s", "", f"{(tools.WORK / 'dense-1.svg').stat().st_size / 1e6:.2f} MB", "1 s, 2 MB")


def batch():
    system, solve = "USE CLASSIC\nS: X'=10*(Y-X), Y'=X*(R-Z)-Y, Z'=X*Y-8/3*Z, INITIAL X=1, Y=1, Z=1\n", "SOLVE S FOR T=0 TO 10\n"
    looped, swept = save("looped.rel", f"{system}FOR R=20.001 TO 30 BY .001 DO\n{solve}END\n"), save("swept.rel", system + solve)
    sweep = [RELMATH, "--sweep", "R=20.001:30:.001", swept, "--jobs"]
    stepping, loop, one, two = best(lambda: sum(stat(relmath(looped.read_text()), "solve_ms")) / 1e3, whole(RELMATH, looped),
                                    whole(*sweep, "1"), whole(*sweep, "2"), rounds=5)
    row("10,000 Lorenz solves in a loop", f"{loop * 1e3:.0f} ms", f"{stepping * 1e3:.0f} ms of stepping", f"{loop / stepping:.2f}", 1.5)
    row("The same as a sweep on one core", f"{one * 1e3:.0f} ms", "that stepping", f"{one / stepping:.2f}", 1.5)
    row("The sweep on two cores", f"{two * 1e3:.0f} ms", "one core", f"1/{one / two:.2f}", "1/1.7")


def ode():
    fixed = save("fixed.ode", "x'=10*(y-x); y'=x*(28-z)-y; z'=x*y-8/3*z; x=1; y=1; z=1\nprint t,x every 1000000\nstep 0,1000,.0001\n")
    for measure, program, target in [("ode: Lorenz, 10^7 fixed steps", fixed, "1/8"),
                                     ("ode: its lorenz.ode example", "/usr/share/doc/plotutils/ode/lorenz.ode", "1")]:
        ours, theirs = best(whole(RELMATH, "ode", stdin=program), whole("ode", stdin=program), rounds=3)
        row(measure, f"{ours * 1e3:.0f} ms", f"{theirs * 1e3:.0f} ms, GNU ode", f"1/{theirs / ours:.1f}", target)


def methods():
    import work_precision
    work_precision.run("--diffsol" in sys.argv)


def systems():
    import large
    large.run()


def checking():
    import accurate
    accurate.run()


def constraints():
    import implicit
    implicit.run()


def boundaries():
    import boundary
    boundary.run()


def fits():
    import fitting
    fitting.run()


def starting():
    start.run()


if __name__ == "__main__":
    subprocess.run(["cargo", "build", "--quiet", "--release"], cwd=tools.ROOT, check=True)
    tools.WORK.mkdir(exist_ok=True)
    sections = [steps, scale, threads, output, batch, ode, methods, systems, checking, constraints, boundaries, fits,
                starting]
    row("Measure", "Relmath", "Beside", "Ratio", "Target, at most")
    row(*["---"] * 5)
    for section in [section for section in sections if section.__name__ in sys.argv] or sections:
        section()
