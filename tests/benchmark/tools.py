"""Builds and times the programs that the benchmark compares."""
import os
import re
import subprocess
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
DECKS = HERE / "decks"
WORK = ROOT / "target" / "benchmark"
RELMATH = ROOT / "target" / "release" / "relmath"
ROUNDS = 9


def build(name, source, *flags):
    compiler = "g++" if source.endswith(".cpp") else "gcc"
    subprocess.run([compiler, "-O3", "-march=native", "-o", WORK / name, HERE / source, *flags, "-lm"], check=True)
    return WORK / name


def build_rust(name, source, dependency):
    """The manifest is made here, since a second one in the repository would make `cargo install --git` ambiguous."""
    (WORK / name).mkdir(exist_ok=True)
    manifest = save(f"{name}/Cargo.toml", f"""
        package = {{ name = "{name}", edition = "2024" }}
        bin = [{{ name = "{name}", path = '{HERE / source}' }}]
        dependencies.{dependency}
        profile.release.lto = "thin"
        [workspace]
        """)
    subprocess.run(["cargo", "build", "--quiet", "--release", "--manifest-path", manifest, "--target-dir", WORK],
                   check=True, env={**os.environ, "RUSTFLAGS": "-C target-cpu=native"})
    return WORK / "release" / name


def save(name, text):
    (WORK / name).write_text(text)
    return WORK / name


def relmath(deck, *flags):
    return subprocess.run([RELMATH, "--stats", *flags, "-"], input=deck, cwd=WORK, text=True, capture_output=True,
                          check=True, timeout=120)


def repeat_solve(deck, times):
    return re.sub(r"(?m)^SOLVE .*\n", lambda line: line[0] * times, deck)


def stat(result, name):
    return [float(value) for value in re.findall(rf"\b{name}=(\S+)", result.stderr)]


def process(*command, stdin=os.devnull):
    """The seconds and the peak bytes of one whole process."""
    with open(stdin) as source:
        start = time.perf_counter()
        child = subprocess.Popen(command, cwd=WORK, stdin=source, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, command
    return time.perf_counter() - start, usage.ru_maxrss * 1024


def best(*measures, rounds=ROUNDS):
    """The least result of each measure. They take turns, so that a busy spell of the machine hits all alike."""
    return [min(results) for results in zip(*([measure() for measure in measures] for _ in range(rounds)))]


def whole(*command, **keywords):
    return lambda: process(*command, **keywords)[0]


def row(measure, ours, theirs, figure, target):
    print(f"| {measure} | {ours} | {theirs} | {figure} | {target} |", flush=True)
