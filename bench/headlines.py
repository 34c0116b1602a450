"""The README's summary and chart, from the results that the other benchmarks have written."""

import argparse
import json
import math
from pathlib import Path

from matplotlib.figure import Figure

from bench.harness import Row, Timing, main, markdown, median_and_worst, publish

# A job, its page, its peers, and the name of its results.
JOBS = [
    ("Elastic net", "linear", "scikit-learn, skglm, celer, glmnet, adelie", "linear"),
    ("Its 100-point path", "paths", "glmnet, adelie", "paths"),
    ("Its 5-fold CV", "paths", "glmnet, adelie, scikit-learn", "cv"),
    ("Logistic, multinomial, Poisson", "glm", "glmnet, adelie, skglm, glum, scikit-learn", "glm"),
    ("Their paths", "paths", "glmnet, adelie", "paths-glm"),
    ("Group lasso", "glm", "adelie, skglm", "glm-groups"),
    ("Multi-task", "glm", "scikit-learn, skglm", "glm-multi-task"),
    ("TV denoising", "imaging", "scikit-image", "imaging_denoise"),
    ("TV deblurring", "imaging", "SPORCO", "imaging_deblur"),
    ("MRI from raw k-space", "automatic", "SigPy", "automatic_scans"),
    ("Small dense QPs", "qp", "PIQP, DAQP, ProxQP", "qp_dense"),
    ("A control loop's re-solves", "qp", "OSQP", "qp_control"),
    ("Basis pursuit", "basis-pursuit", "spgl1, HiGHS", "basis-pursuit"),
    ("Robust PCA", "robust-pca", "pyrpca", "robust-pca"),
    ("Graphical lasso", "graphical-lasso", "scikit-learn, GGLasso", "graphical-lasso"),
    ("`minimize`, smooth", "generic", "PyProximal", "generic"),
    ("`minimize`, kinked", "generic", "Clarabel", "generic-kinked"),
]


def read(path: Path) -> list[Row]:
    """The races of one benchmark in which a peer took part."""
    rows = [
        Row(row["case"], {name: Timing(**t) for name, t in row["timings"].items()}, row["real"])
        for row in json.loads(path.read_text())["results"]
    ]
    return [row for row in rows if not math.isnan(row.ratio)]


def summary(arguments: argparse.Namespace) -> None:
    lines = []
    for job, page, peers, name in JOBS:
        rows = read(arguments.out / f"{name}.json")
        groups = ([row for row in rows if row.real == real] for real in (True, False))
        cells = ("{}; {}".format(*median_and_worst(group)) if group else "" for group in groups)
        lines.append([f"[{job}](docs/benchmarks/{page}.md)", peers, *cells])
    heading = ["Job", "Against the fastest of", "Real data", "Synthetic"]
    publish("headlines", markdown(heading, lines), lines, arguments.out)


def chart(arguments: argparse.Namespace) -> None:
    """Each library's best time for an elastic-net fit, on the first case of each real data set."""
    firsts: dict[str, Row] = {}
    for row in read(arguments.out / "linear.json"):
        if row.real:
            firsts.setdefault(row.case.partition(",")[0].split()[0], row)
    rows = list(firsts.values())
    figure = Figure(figsize=(8, 1.3 + 0.27 * len(rows)), layout="constrained")
    axes = figure.subplots()
    libraries = dict.fromkeys(name.partition(",")[0] for row in rows for name in row.timings)
    for number, library in enumerate(libraries):
        for place, row in enumerate(rows):
            own = [t for name, t in row.timings.items() if name.partition(",")[0] == library]
            if own:
                best = min(own, key=lambda timing: (not timing.reached, timing.seconds))
                marker = "D" if number == 0 else "o" if best.reached else "4"
                height = place + (0.08 * (number - 3) if number else 0)
                axes.plot(1e3 * best.seconds, height, marker, color=f"C{number}", markersize=7)
        axes.plot([], [], "D" if number == 0 else "o", color=f"C{number}", label=library)
    axes.plot([], [], "4", color="grey", label="cut off here")
    axes.set_yticks(range(len(rows)), [row.case for row in rows])
    axes.set(xscale="log", xlabel="milliseconds for one elastic-net fit to a gap of 1e-6")
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper")
    figure.savefig(arguments.out / "headlines.png", dpi=100)


if __name__ == "__main__":
    main(__doc__, {"summary": summary, "chart": chart})
