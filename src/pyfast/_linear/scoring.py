"""Applies any of scikit-learn's scorers to a logistic model whose linear predictor is known."""

import copy
import inspect
from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.metrics import get_scorer
from sklearn.utils import _safe_indexing

from pyfast._linear.blocks import Models
from pyfast._linear.cross_validation import Judge
from pyfast._linear.data import Table, in_memory
from pyfast._linear.engine import Path
from pyfast._linear.folds import Folds, require_weight
from pyfast._linear.logistic import LogisticModel
from pyfast._linear.rows import Rows

_BATCH_ENTRIES = 2**23  # Of η, for the points of a path that one pass over the test rows serves.


class _Predicted(LogisticModel):
    """A fitted model as a scorer sees it. For the rows to be scored, η is known with its offset."""

    def __init__(self, X: Any = None, eta: Any = None) -> None:
        self.X, self.eta = X, eta

    def _predict(self, X: Any, offset: Any, response: Callable[[np.ndarray], Any]) -> Any:
        return response(self.eta) if X is self.X else super()._predict(X, offset, response)


def score_rows(
    model: Any, X: Any, y: Any, eta: Any, weights: Any, metadata: dict[str, Any] | None
) -> float:
    """A fitted search's own score. Without routed ``metadata``, the scorer gets the weights."""
    if metadata is None:
        metadata = {} if weights is None else {"sample_weight": in_memory(weights)}
    predicted = _Predicted(X, in_memory(eta))
    predicted._hold({name: value for name, value in vars(model).items() if name.endswith("_")})
    return _check_scorer(model.scoring, model.classes_)(predicted, X, in_memory(y), **metadata)


def fold_losses(folds: Folds, scoring: Any, metadata: dict[str, Any] | None) -> Judge:
    """The judge that gives minus the score of a fold's test rows, at each point of a path."""
    data, classes = folds.specification.judged, folds.specification.classes
    assert classes is not None
    scorer, n_outputs = _check_scorer(scoring, classes), folds.specification.n_outputs

    def judge(k: int, path: Path, _: Any) -> np.ndarray:
        rows, scores = folds.splits[k].test, []
        index = rows.index(data.n_rows)
        batch = max(_BATCH_ENTRIES // (len(index) * n_outputs), 1)
        X = None
        for first in range(0, len(path.gaps), batch):
            models = Models.of(path, slice(first, first + batch))
            (pieces,) = data.reduce(partial(_held_out, models=models), [rows], _join)
            require_weight(pieces, k, "test")
            y, weights, eta = map(np.concatenate, zip(*pieces, strict=True))
            # Rows without weight were passed over, and only a user's own function may read X.
            if isinstance(data, Table) and data.weights is not None:
                index = index[data.weights[index] > 0]
            if X is None:
                X = np.empty((len(y), 0)) if _is_metric(scorer) else _rows_of(data, index)
            arguments = {"sample_weight": weights} if np.ptp(weights) else {}
            if metadata is not None:
                arguments = {name: _on_rows(each, index, data) for name, each in metadata.items()}
            for a in range(eta.shape[1]):
                model = _Predicted(X, eta[:, a])
                model.classes_, model.intercept_ = classes, models.intercepts[a]
                model.coef_ = np.atleast_2d(path._replace(values=path.values[first + a]).coefs)
                scores.append(scorer(model, X, classes[y.astype(np.intp)], **arguments))
        return -np.array(scores, np.float64)

    return judge


def _check_scorer(scoring: Any, classes: np.ndarray) -> Any:
    """The scorer. If its metric can be told the classes it is, since some rows may lack one."""
    if not (scoring is None or isinstance(scoring, str) or callable(scoring)):
        raise TypeError(f"scoring must be a scorer, the name of one, or None; got {scoring!r}.")
    scorer = get_scorer(scoring or "accuracy")
    if not _is_metric(scorer):
        return scorer
    takes = inspect.signature(scorer._score_func).parameters
    known = {"labels": classes} | ({"pos_label": classes[-1]} if len(classes) == 2 else {})
    scorer = copy.copy(scorer)
    scorer._kwargs = {name: known[name] for name in known if name in takes} | scorer._kwargs
    return scorer


def _is_metric(scorer: Any) -> bool:
    """Whether `make_scorer` made it, so that it reads nothing but the predictions."""
    return hasattr(scorer, "_score_func") and hasattr(scorer, "_kwargs")


def _held_out(table: Table, rows: Rows, *, models: Models) -> list[tuple[np.ndarray, ...]]:
    return [(strip.y[:, 0], strip.weights, eta) for strip, eta in models.predict(table, rows)]


def _join(parts: Iterable[list[Any]]) -> list[Any]:
    return list(chain.from_iterable(parts))


def _rows_of(data: Any, index: np.ndarray) -> Any:
    return data.for_splitter()[0][index]


def _on_rows(value: Any, index: np.ndarray, data: Any) -> Any:
    """Metadata that has an entry for each row is cut down to the test rows."""
    value = in_memory(value)
    shape = value.shape if sp.issparse(value) else np.shape(value)
    return _safe_indexing(value, index) if shape[:1] == (data.n_rows,) else value
