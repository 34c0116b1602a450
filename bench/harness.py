"""Time to a stated accuracy, for pyfast and its peers, in one run.

A benchmark hands `Case`s to `report`. Each contender is tried at its settings, loosest first, until
the case's own judge accepts the answer; the whole call is then timed at that setting.
"""

import argparse
import importlib.util
import json
import math
import multiprocessing
import os
import platform
import statistics
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

# Repeat a timing until it has taken this long in all, within these counts; report the least.
REPEAT_SECONDS, FEWEST_REPEATS, MOST_REPEATS = 0.5, 2, 50
ROUNDS = 4  # Of `best_times`.
# Idle BLAS and OpenMP workers spin for about this long, and would slow the next contender.
SETTLE_SECONDS = 0.1
# In a frugal race, a peer is cut off at this many times the fastest peer's time, since it cannot
# change the ratio, but never sooner than so many seconds.
TRAILING, LEAST_LIMIT = 1.5, 0.1
CLOSE = 1.25  # A later run times again only the peers that were within this factor of the fastest.


@dataclass
class Timed:
    """An answer that comes with its own time, from a peer that runs in another interpreter."""

    answer: Any
    seconds: float


@dataclass
class Contender:
    """``solve(setting)`` is the whole public call. Names that begin with "pyfast" are ours."""

    name: str
    solve: Callable[[Any], Any]
    settings: Sequence[Any] = (None,)
    warm_up: Callable[[], Any] | None = None  # Untimed, for a JIT compiler.
    # Try a peer's settings in a child process, which can be ended at the time limit.
    isolate: bool = True
    keeps_limit: bool = False  # It is called as ``solve(setting, seconds)``, and ends itself.
    # The error goes as a tolerance to this power, so a setting that cannot suffice is passed over.
    power: float | None = None

    @property
    def ours(self) -> bool:
        return self.name.startswith("pyfast")


@dataclass
class Case:
    """A problem. Its first contender of ours is the one that the ratio is quoted for."""

    name: str
    contenders: Sequence[Contender]
    error: Callable[[Any], float]  # The judge of an answer.
    target: float
    limit: float = 5.0  # Seconds. Whoever needs longer, or never gets there, counts as this.
    rounds: int = 1  # More steady a close race: the quick contenders are timed again, in turns.
    real: bool = False  # Real data is summed up apart from synthetic.
    # Makes the race frugal: pyfast goes first, and no peer gets more than so many times its time.
    patience: float | None = None


@dataclass
class Timing:
    seconds: float
    reached: bool
    error: float = math.nan
    setting: Any = None


@dataclass
class Row:
    case: str
    timings: dict[str, Timing] = field(default_factory=dict)
    real: bool = False

    @property
    def ratio(self) -> float:
        """The fastest peer's time over ours."""
        ours = [t.seconds for name, t in self.timings.items() if name.startswith("pyfast")]
        peers = [t.seconds for name, t in self.timings.items() if not name.startswith("pyfast")]
        return min(peers) / ours[0] if ours and peers else math.nan

    @property
    def is_lower_bound(self) -> bool:
        """Whether no peer got there, so that the ratio is only that of the time limit."""
        peers = [t for name, t in self.timings.items() if not name.startswith("pyfast")]
        return bool(peers) and not min(peers, key=lambda timing: timing.seconds).reached


def tolerances(loosest: float) -> list[float]:
    """The powers of ten from this one down."""
    return [float(f"1e{k}") for k in range(round(math.log10(loosest)), -25, -1)]


def installed(module: str) -> bool:
    """Whether a peer is there; says so if it is not."""
    found = importlib.util.find_spec(module) is not None
    if not found:
        print(f"{module} is not installed: skipped.")
    return found


def load(path: Path) -> dict[str, Any]:
    """The arrays of an ``.npz`` file, with each CSC matrix put together from its four parts."""
    with np.load(path) as file:
        arrays = dict(file)
    for name in [key.removesuffix("_indptr") for key in arrays if key.endswith("_indptr")]:
        *parts, shape = (arrays.pop(f"{name}_{s}") for s in ("data", "indices", "indptr", "shape"))
        arrays[name] = sp.csc_matrix(tuple(parts), shape=tuple(shape))
    return arrays


def timed(call: Callable[[], Any]) -> Timed:
    """One call, with its warnings silenced."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = time.perf_counter()
        answer = call()
        seconds = time.perf_counter() - start
    return answer if isinstance(answer, Timed) else Timed(answer, seconds)


def best_time(call: Callable[[], Any]) -> float:
    """The least of several timings, which is the one least disturbed."""
    time.sleep(SETTLE_SECONDS)
    times: list[float] = []
    while len(times) < FEWEST_REPEATS or (
        len(times) < MOST_REPEATS and sum(times) < REPEAT_SECONDS
    ):
        times.append(timed(call).seconds)
    return min(times)


def best_times(calls: Sequence[Callable[[], Any]], rounds: int = ROUNDS) -> list[float]:
    """`best_time` of each call, taken in turns, so that a slow spell of the machine hits all."""
    turns = [[best_time(call) for call in calls] for _ in range(rounds)]
    return [min(times) for times in zip(*turns, strict=True)]


def peak_memory(call: Callable[[], Any]) -> int:
    """The most bytes that a call holds at once, in NumPy arrays and solver workspace."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def within(seconds: float, call: Callable[[], Any]) -> Any:
    """What ``call`` returns in a forked child, or None if it takes too long or fails."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(call()))
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(seconds) else None
    except EOFError:
        return None
    finally:
        child.kill()
        child.join()


def measure(contender: Contender, case: Case, limit: float) -> Timing:
    """Find the loosest setting that reaches the case's target, and time it."""

    def solve(setting: Any) -> Any:
        arguments = (setting, limit) if contender.keeps_limit else (setting,)
        return contender.solve(*arguments)

    def attempt(setting: Any) -> tuple[float, float]:
        try:
            outcome = timed(partial(solve, setting))
        except (ArithmeticError, np.linalg.LinAlgError) as failure:
            print(f"  {contender.name} failed at {setting}: {failure!r:.100}")
            return 0.0, math.inf
        if outcome.seconds == math.inf:
            return math.inf, math.nan
        return outcome.seconds, float(case.error(outcome.answer))

    if contender.warm_up is not None:
        timed(contender.warm_up)
    error, setting, settings = math.nan, None, iter(contender.settings)
    for setting in settings:
        if contender.isolate and not contender.ours:
            # The margin is for the judge.
            outcome = within(1.1 * limit + 0.5, partial(attempt, setting))
        else:
            outcome = attempt(setting)
        if outcome is None:
            break
        seconds, error = outcome
        if seconds > limit and not contender.ours:
            break
        if error <= case.target:
            if seconds < 2 * REPEAT_SECONDS:
                seconds = min(seconds, best_time(partial(solve, setting)))
            return Timing(seconds, True, error, setting)
        if contender.power and not error < case.target * 100**contender.power:
            next(settings, None)
    return Timing(limit, False, error, setting)


def _time_frugally(case: Case, patience: float, known: dict[str, Timing]) -> dict[str, Timing]:
    """Time a peer only while it could be the fastest. The others keep their ``known`` timings."""
    ours, *peers = case.contenders
    timings = {ours.name: (first := measure(ours, case, case.limit))}
    best = min((each.seconds for each in known.values() if each.reached), default=math.inf)
    limit = max(min(patience * first.seconds, case.limit), TRAILING * first.seconds, 1.0)
    limit = min(limit, TRAILING * best)
    for peer in peers:
        limit, timing = float(f"{max(limit, LEAST_LIMIT):.2g}"), known.get(peer.name)
        if timing is None or (not timing.reached and CLOSE * timing.seconds < min(limit, best)):
            timing = measure(peer, case, limit)
        elif timing.reached and timing.seconds < CLOSE * best:
            again = replace(peer, settings=tolerances(timing.setting))
            timing = measure(again, case, 2 * timing.seconds + REPEAT_SECONDS)
        timings[peer.name], limit = timing, min(limit, TRAILING * timing.seconds)
    return timings


def _surveyed(case: Case, patience: float, key: str, file: Path) -> dict[str, Timing]:
    """A frugal race, whose peers' timings are kept in a file for the next run."""
    surveys = json.loads(file.read_text()) if file.exists() else {}
    survey = surveys.setdefault(key, {})
    timings = _time_frugally(case, patience, {name: Timing(**survey[name]) for name in survey})
    survey |= {peer.name: asdict(timings[peer.name]) for peer in case.contenders[1:]}
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(json.dumps(surveys, indent=1))
    return timings


def race(case: Case, table: str, out: Path) -> Row:
    if case.patience is None:
        timings = {entry.name: measure(entry, case, case.limit) for entry in case.contenders}
    else:
        timings = _surveyed(case, case.patience, f"{table}: {case.name}", out / "peers.json")
    row = Row(case.name, timings, case.real)
    quick = [
        (timing, partial(entry.solve, timing.setting))
        for entry, timing in zip(case.contenders, row.timings.values(), strict=True)
        if timing.reached and timing.seconds < 2 * REPEAT_SECONDS
    ]
    again = best_times([call for _, call in quick], case.rounds - 1)
    for (timing, _), seconds in zip(quick, again, strict=False):
        timing.seconds = min(timing.seconds, seconds)
    cells = ", ".join(f"{name} {_cell(timing)}" for name, timing in row.timings.items())
    print(f"{case.name}: {cells}; ratio {row.ratio:.3g}", flush=True)
    return row


def geometric_mean(values: Iterable[float]) -> float:
    logs = [math.log(value) for value in values if not math.isnan(value)]
    return math.exp(sum(logs) / len(logs)) if logs else math.nan


def _cell(timing: Timing | None) -> str:
    if timing is None:
        return ""
    if not timing.reached:
        return f"> {timing.seconds:g} s"
    return f"{timing.seconds:.3g} s" if timing.seconds >= 1 else f"{1e3 * timing.seconds:.3g} ms"


def as_ratio(ratio: float, is_lower_bound: bool = False) -> str:
    if math.isnan(ratio):
        return ""
    return f"{'≥ ' if is_lower_bound else ''}{float(f'{ratio:.{2 + (ratio >= 100)}g}'):g}×"


def median_and_worst(rows: Sequence[Row]) -> tuple[str, str]:
    """Of the rows' ratios. Each is marked as a lower bound if slower peers could raise it."""
    low = [row.ratio for row in rows]
    high = [math.inf if row.is_lower_bound else row.ratio for row in rows]
    median, worst = (as_ratio(of(low), of(high) > of(low)) for of in (statistics.median, min))
    return median, worst


def _names(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row.timings))


def markdown(heading: Sequence[str], lines: Iterable[Sequence[Any]]) -> str:
    rows = [heading, ["---"] * len(heading), *lines]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def table(rows: Sequence[Row]) -> str:
    names = _names(rows)
    lines = []
    for real, kind in ((True, "real"), (False, "synthetic")):
        group = [row for row in rows if row.real == real]
        for row in group:
            cells = (_cell(row.timings.get(name)) for name in names)
            lines.append([row.case, *cells, as_ratio(row.ratio, row.is_lower_bound)])
        if len(raced := [row for row in group if not math.isnan(row.ratio)]) > 1:
            summary = "**{}; {}**".format(*median_and_worst(raced))
            lines.append([f"**Median and worst, {kind} data**", *[""] * len(names), summary])
    return markdown(["Case", *names, "Fastest peer / pyfast"], lines)


def plot(rows: Sequence[Row], title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 1.5 + 0.3 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for name in _names(rows):
        places = [k for k, row in enumerate(rows) if name in row.timings]
        seconds = [rows[k].timings[name].seconds for k in places]
        axes.plot(seconds, places, "D" if name.startswith("pyfast") else "o", label=name, alpha=0.8)
    axes.set_yticks(range(len(rows)), [row.case for row in rows])
    axes.set(xscale="log", xlabel="seconds to the target accuracy", title=title)
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper")
    figure.savefig(path, dpi=100)


def hardware() -> dict[str, Any]:
    description = Path("/proc/cpuinfo")
    lines = description.read_text().splitlines() if description.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return {"processor": models[0] if models else platform.processor(), "cores": os.cpu_count()}


def publish(name: str, text: str, figures: Any, out: Path) -> None:
    """Print a table, and write it with its figures as ``name.md`` and ``name.json``."""
    print(f"\n## {name}\n\n{text}\n", flush=True)
    out.mkdir(parents=True, exist_ok=True)
    (out / f"{name}.md").write_text(text + "\n", encoding="utf-8")
    document = {"hardware": hardware(), "results": figures}
    (out / f"{name}.json").write_text(json.dumps(document, indent=1, default=str) + "\n")


def report(name: str, cases: Iterable[Case], arguments: argparse.Namespace) -> list[Row]:
    """Race the cases that the command line selects, and write the table, the JSON and the plot."""
    rows = []
    for case in cases:
        if arguments.case in case.name:
            if arguments.no_peers:
                case.contenders = [entry for entry in case.contenders if entry.ours]
            rows.append(race(case, name, arguments.out))
    if rows:
        figures = [{**asdict(row), "ratio": row.ratio} for row in rows]
        publish(name, table(rows), figures, arguments.out)
        plot(rows, name, arguments.out / f"{name}.png")
    return rows


def main(description: str | None, parts: dict[str, Callable[[argparse.Namespace], Any]]) -> None:
    """A benchmark's command line. Each part calls `report` or `publish`."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)} (default: all)")
    parser.add_argument("--data", type=Path, help="the real data (default: what can be downloaded)")
    parser.add_argument("--out", type=Path, default=Path("output"), help="where results go")
    parser.add_argument("--case", default="", help="only the cases whose name contains this")
    parser.add_argument("--no-peers", action="store_true", help="time pyfast alone")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    for name in arguments.parts or parts:
        parts[name](arguments)
