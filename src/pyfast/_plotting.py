"""Pictures of paths and of convergence. matplotlib is imported when one is drawn."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyfast._extras import require
from pyfast._result import Result
from pyfast._validation import as_array, check_choice

_MOST_NAMED = 10  # Features that get a colour and a name: as many as matplotlib has colours.
# Where each kind of cross-validated model keeps its table of folds, and what the table holds.
_HELD_OUT = {
    "mse_path_": "mean squared error",
    "deviance_path_": "mean Poisson deviance",
    "scores_": "score",
}
_MEASURES = {
    "error": "accuracy, in the units of tol",
    "gap": "duality gap",
    "objective": "objective",
    "primal_residual": "relative primal residual",
    "dual_residual": "relative dual residual",
    "rho": "rho",
}


def plot_path(
    path: Any,
    coefs: ArrayLike | None = None,
    *,
    feature_names: Sequence[str] | None = None,
    ax: Any = None,
) -> Any:
    """Draw the coefficients along a path, or a cross-validated model's held-out error.

    The penalty falls to the right. The ten features with the largest coefficients are named, and a
    path for several targets or classes shows each feature's Euclidean norm. The error, or a
    classifier's score, is the mean over the folds in a band of one standard error, with the chosen
    penalty marked.

    Parameters
    ----------
    path : tuple, array or estimator
        What a path function returns; or the alphas, with ``coefs``; or any of the cross-validated
        linear models, fitted.
    coefs : array of shape (n_features, n_alphas) or (n_targets, n_features, n_alphas), optional
    feature_names : sequence of str, optional
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pyfast import lasso_path, plot_path
    >>> X, y = load_diabetes(return_X_y=True)
    >>> plot_path(lasso_path(X, y)).get_ylabel()
    'coefficient'
    """
    if hasattr(path, "fit"):
        return _plot_errors(path, ax)
    if coefs is None:
        if not isinstance(path, tuple | list) or len(path) < 2 or np.ndim(path[1]) < 2:
            raise TypeError(
                "path must be what enet_path returns, or a cross-validated model, or alphas that "
                "come with coefs."
            )
        path, coefs = path[:2]
    alphas = as_array(path, "alphas", ndim=1)
    return _plot_coefficients(alphas, as_array(coefs, "coefs", ndim=(2, 3)), feature_names, ax)


def plot_convergence(results: Any, *, measure: str = "error", ax: Any = None) -> Any:
    """Draw a measure of each solve against its iterations.

    Parameters
    ----------
    results : Result, fitted estimator, or an iterable or mapping of them
        A mapping's keys are the labels. Otherwise these are the methods and their accelerators.
    measure : {"error", "gap", "objective", "primal_residual", "dual_residual", "rho"}
        The field of ``history`` to draw. The default is the one that ``tol`` bounds.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pyfast import LassoADMM, plot_convergence
    >>> X, y = load_diabetes(return_X_y=True)
    >>> fits = [LassoADMM(0.1, method="admm", acceleration=a).fit(X, y) for a in (None, "restart")]
    >>> [line.get_label() for line in plot_convergence(fits).lines]
    ['admm', 'admm, restart']
    """
    check_choice(measure, "measure", _MEASURES)
    labelled = _label_results(results)
    if not labelled:
        raise ValueError("results is empty.")
    ax = _axes(ax, "plot_convergence")
    for label, result in labelled:
        values = np.array(result.history[measure])
        values[np.isinf(values)] = np.nan
        style = ".-" if len(values) < 30 else "-"
        ax.plot(result.history["n_iter"], values, style, label=_as_typed(label))
    if measure != "objective" and any((r.history[measure] > 0).any() for _, r in labelled):
        ax.set_yscale("log")
    ax.set(xlabel="iteration", ylabel=_MEASURES[measure])
    ax.locator_params(axis="x", integer=True)
    _add_legend(ax)
    return ax


def _label_results(results: Any, label: str | None = None) -> list[tuple[str, Result]]:
    results = getattr(results, "result_", results)
    if isinstance(results, Result):
        parts = (results.method, results.acceleration)
        return [(", ".join(filter(None, parts)) if label is None else label, results)]
    if isinstance(results, Mapping):
        return [pair for key, one in results.items() for pair in _label_results(one, str(key))]
    if hasattr(results, "fit"):
        raise ValueError(f"results holds a {type(results).__name__} that is not fitted.")
    if isinstance(results, Iterable) and not isinstance(results, str):
        return [pair for one in results for pair in _label_results(one, label)]
    raise TypeError(
        f"results must hold Results or fitted estimators, got {type(results).__name__}."
    )


def _axes(ax: Any, purpose: str) -> Any:
    if ax is None:
        _, ax = require("matplotlib.pyplot", "plot", purpose).subplots(layout="constrained")
    ax.grid(alpha=0.3)
    return ax


def _as_typed(name: Any) -> str:
    """A user's name, escaped so that matplotlib does not read it as a formula."""
    return str(name).replace("$", r"\$")


def _add_legend(ax: Any, **style: Any) -> None:
    """Name every labelled line. Left to itself, matplotlib drops names that begin with "_"."""
    lines = [line for line in ax.lines if not re.fullmatch(r"_child\d+", line.get_label())]
    legend = ax.legend(lines, ["?"] * len(lines), **style)
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set_text(line.get_label())


def _set_alpha_axis(ax: Any, alphas: np.ndarray) -> None:
    if alphas.min() > 0:
        ax.set_xscale("log")
    elif alphas.max() > 0:
        ax.set_xscale("symlog", linthresh=alphas[alphas > 0].min())
    ax.xaxis.set_inverted(True)
    ax.set_xlabel("alpha")


def _plot_coefficients(alphas: np.ndarray, coefs: np.ndarray, feature_names: Any, ax: Any) -> Any:
    if coefs.shape[-1] != len(alphas):
        raise ValueError(
            f"coefs must have a column for each of the {len(alphas)} alphas, got {coefs.shape}."
        )
    curves = coefs if coefs.ndim == 2 else np.linalg.norm(coefs, axis=0)
    names = [f"x{j}" for j in range(len(curves))] if feature_names is None else list(feature_names)
    if len(names) != len(curves):
        raise ValueError(f"feature_names has {len(names)} names for {len(curves)} features.")
    sizes = np.abs(curves).max(axis=1)
    drawn = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    ax = _axes(ax, "plot_path")
    for j in drawn[:_MOST_NAMED]:
        ax.plot(alphas, curves[j], label=_as_typed(names[j]), zorder=3)
    if len(drawn) > _MOST_NAMED:
        ax.plot(alphas, curves[drawn[_MOST_NAMED:]].T, color="0.75", linewidth=0.6)
    if len(drawn):
        _add_legend(ax, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    ax.set_ylabel("coefficient" if coefs.ndim == 2 else "norm of the coefficients")
    _set_alpha_axis(ax, alphas)
    return ax


def _plot_errors(model: Any, ax: Any) -> Any:
    kept = next((name for name in _HELD_OUT if hasattr(model, name)), None)
    if kept is None:
        raise ValueError(
            f"path must be a fitted cross-validated model: this {type(model).__name__} has no "
            f"{' or '.join(_HELD_OUT)}."
        )
    measure, errors = _HELD_OUT[kept], getattr(model, kept)
    if kept == "scores_":
        penalty, ratios, grid = "C", model.l1_ratios_, model.Cs_
        errors = np.moveaxis(errors, 0, 2)
        measure = model.scoring if isinstance(model.scoring, str) else measure
    else:
        penalty, ratios, grid = "alpha", np.ravel(getattr(model, "l1_ratio", 1.0)), model.alphas_
    grids = np.broadcast_to(grid, (len(ratios), np.shape(grid)[-1]))
    errors, chosen = np.reshape(errors, (*grids.shape, -1)), getattr(model, f"{penalty}_")
    ax = _axes(ax, "plot_path")
    for ratio, points, by_fold in zip(ratios, grids, errors, strict=True):
        by_fold = by_fold[:, ~np.isnan(by_fold).all(axis=0)]  # A time limit may leave folds out.
        if not (n_folds := by_fold.shape[1]):
            continue
        order = np.argsort(points if penalty == "C" else -points, kind="stable")
        points, by_fold = points[order], by_fold[order]
        mean = by_fold.mean(axis=1)
        (line,) = ax.plot(points, mean, label=f"l1_ratio = {ratio:g}")
        if n_folds > 1:
            half = by_fold.std(axis=1, ddof=1) / np.sqrt(n_folds)
            ax.fill_between(points, mean - half, mean + half, color=line.get_color(), alpha=0.15)
    ax.axvline(chosen, color="0.2", linestyle="--", label=f"{penalty}_ = {chosen:.3g}")
    ax.legend(fontsize="small")
    ax.set_ylabel(f"held-out {measure}")
    if penalty == "C":
        ax.set(xscale="log", xlabel="C")
    else:
        _set_alpha_axis(ax, grids)
    return ax
