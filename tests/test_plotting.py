import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_diabetes

from pyfast import (
    ElasticNetADMMCV,
    LassoADMM,
    LassoADMMCV,
    LogisticRegressionADMMCV,
    PoissonRegressorADMMCV,
    lasso_path,
    plot_convergence,
    plot_path,
)

X, y = load_diabetes(return_X_y=True)


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.draw_without_rendering()


def test_each_feature_that_moves_gets_its_curve(ax):
    alphas, coefs, _ = path = lasso_path(X, y, alphas=9, eps=0.1)
    assert plot_path(path, feature_names=list("abcdefghij"), ax=ax) is ax
    assert len(ax.lines) == np.count_nonzero(coefs.any(axis=1))
    for line in ax.lines:
        assert_array_equal(line.get_data(), [alphas, coefs[ord(line.get_label()) - ord("a")]])
    assert ax.get_xscale() == "log"
    assert ax.xaxis_inverted()


def test_several_targets_show_norms_down_to_no_penalty(ax):
    plot_path([1, 0], np.broadcast_to([[[0, 3]], [[0, 4]]], (2, 12, 2)), ax=ax)
    assert [list(line.get_ydata()) for line in ax.lines] == [[0, 5]] * 12
    assert len(ax.get_legend().get_texts()) == 10


@pytest.mark.parametrize(
    "model",
    [
        LassoADMMCV(alphas=6),
        LassoADMMCV(alphas=[0.1], cv=[(range(300), range(300, 400))]),
        ElasticNetADMMCV(alphas=6, l1_ratio=[0.5, 1]),
        ElasticNetADMMCV(alphas=[1, 0.1], l1_ratio=[0.5, 1]),
    ],
)
def test_the_error_curves_reach_their_least_at_the_chosen_alpha(model, ax):
    *curves, chosen = plot_path(model.fit(X, y), ax=ax).lines
    alphas, errors = np.hstack([curve.get_data() for curve in curves])
    assert alphas[errors.argmin()] == chosen.get_xdata()[0] == model.alpha_
    assert_allclose(errors.mean(), model.mse_path_.mean())


def test_a_classifier_s_scores_peak_at_the_chosen_c(ax):
    model = LogisticRegressionADMMCV(Cs=[10, 0.1, 1e4], l1_ratios=[0, 1]).fit(X, y > 140)
    *curves, chosen = plot_path(model, ax=ax).lines
    Cs, scores = np.hstack([curve.get_data() for curve in curves])
    assert_array_equal(Cs, [0.1, 10, 1e4] * 2)
    assert Cs[scores.argmax()] == chosen.get_xdata()[0] == model.C_
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("C", "held-out neg_log_loss")


def test_a_search_of_counts_shows_its_deviance(ax):
    model = PoissonRegressorADMMCV(alphas=5).fit(X, y)
    curve, _ = plot_path(model, ax=ax).lines
    assert_allclose(curve.get_data(), [model.alphas_, model.deviance_path_.mean(axis=1)])


def test_convergence_draws_each_history(ax):
    fits = {name: LassoADMM(0.1, method=name).fit(X, y) for name in ("admm", "auto")}
    plot_convergence(
        {"textbook": fits["admm"].result_, "tuned": fits["auto"]}, measure="gap", ax=ax
    )
    assert [line.get_label() for line in ax.lines] == ["textbook", "tuned"]
    history = fits["admm"].result_.history
    assert_array_equal(ax.lines[0].get_data(), [history.n_iter, history.gap])


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plot_path(LassoADMMCV()), "has no mse_path_"),
        (lambda: plot_path([1.0, 0.1]), "alphas that come with coefs"),
        (lambda: plot_path([1.0], np.ones((3, 2))), "a column for each of the 1 alphas"),
        (lambda: plot_path([1.0], np.ones((3, 1)), feature_names=["a"]), "1 names for 3"),
        (lambda: plot_convergence([]), "results is empty"),
        (lambda: plot_convergence([X]), "Results or fitted estimators"),
        (lambda: plot_convergence([], measure="time"), "measure must be one of"),
    ],
)
def test_bad_arguments_are_named(draw, message):
    with pytest.raises((TypeError, ValueError), match=message):
        draw()


def test_a_missing_extra_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"pyfast-admm\[plot\]"):
        plot_path([1.0], [[1.0]])


@pytest.mark.parametrize(("name", "shown"), [("_a", "_a"), ("$5 to $^", r"\$5 to \$^")])
def test_names_are_shown_as_typed(name, shown):
    result = LassoADMM().fit(np.eye(3), np.arange(3.0)).result_
    for ax in (
        plot_path([1, 0.1], [[0, 2.0], [0, 1]], feature_names=[name, "b"]),
        plot_convergence({name: result, "b": result}),
    ):
        ax.figure.canvas.draw()  # A name that is read as a formula would fail here.
        assert [text.get_text() for text in ax.get_legend().get_texts()] == [shown, "b"]
