"""What a call asks to have fitted: its data, its loss and its penalty, read once and checked."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from pyfast._core.problems.linear.datafits import Logistic, Loss, Multinomial, MultiTask, Squared
from pyfast._inputs import as_vector, column_labels
from pyfast._keywords import refuses_keywords
from pyfast._linear.data import (
    Table,
    check_offset_width,
    check_table,
    find_classes,
    in_memory,
    is_dask,
    one_target,
    warn_of_reordered_rows,
)
from pyfast._linear.penalty import Penalty, read_penalty
from pyfast._validation import as_array, check_choice, check_flag, check_number

if TYPE_CHECKING:
    from pyfast._linear.dask_table import DaskTable

AnyTable: TypeAlias = "Table | DaskTable"
# How ``bounds`` is annotated in public signatures.
Bounds = tuple[ArrayLike | None, ArrayLike | None] | None

_SOLVERS = (
    "auto",
    "lbfgs",
    "liblinear",
    "newton-cd",
    "newton-cg",
    "newton-cholesky",
    "sag",
    "saga",
)

FOREIGN_KEYWORDS = {
    "penalty": "Write l1_ratio=0 for 'l2', l1_ratio=1 for 'l1', a ratio between them for "
    "'elasticnet', and C=np.inf for None. The CV class takes lists, as l1_ratios and Cs.",
    "multi_class": "Three or more classes are always multinomial. For one against the rest, wrap "
    "the model in OneVsRestClassifier.",
    "n_alphas": "Give the count as alphas.",
    "normalize": "Use standardize=True, which scales each column to unit deviation.",
    "groups": "Use feature_groups, with a label for each column.",
    "weights": "Use penalty_weights for the features, and sample_weight for the rows.",
}
refuses_foreign_keywords = refuses_keywords(**FOREIGN_KEYWORDS)


class Specification(NamedTuple):
    """For classes, y holds their numbers."""

    data: AnyTable  # The rows that are fitted: their weights include the classes'.
    judged: AnyTable  # The same rows as they count when they are held out.
    loss: type[Loss]
    n_outputs: int  # Of one solve.
    fit_intercept: bool
    penalty: Penalty
    classes: np.ndarray | None
    # Whether the loss is a sum over the rows, as it is beside C, and not their mean.
    is_summed: bool

    @property
    def is_quadratic(self) -> bool:
        return issubclass(self.loss, Squared)

    @property
    def n_solves(self) -> int:
        """Least squares fits each target apart."""
        return self.data.n_targets if self.loss is Squared else 1

    @property
    def coef_shape(self) -> tuple[int, ...]:
        """Of one solve."""
        return (self.n_outputs, self.data.n_features)[not self.loss.has_output_axis :]


def specify(
    owner: str, loss: type[Loss], arguments: Mapping[str, Any], *, estimator: Any = None
) -> Specification:
    """Read a call, and record its features on ``estimator`` if there is one.

    ``arguments`` has the data and the parameters under their public names. A logistic ``loss``
    becomes multinomial if y has three or more classes.
    """
    fit_intercept = check_flag(arguments["fit_intercept"], "fit_intercept")
    X, y, weights, offset = map(arguments.get, ("X", "y", "sample_weight", "offset"))
    if y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None.")
    warn_of_reordered_rows(X, y=y, sample_weight=weights, offset=offset)
    if not (is_lazy := is_dask(X)):
        y, weights, offset = in_memory(y), in_memory(weights), in_memory(offset)
    is_search = "cv" in arguments  # It chooses one penalty, so its targets cannot be apart.
    if not issubclass(loss, Squared) or (loss is Squared and is_search):
        y = one_target(y, owner)
    classes = None
    if loss is Logistic:
        classes, y = _number_classes(y)

    data: AnyTable
    if is_lazy:
        from pyfast._linear.dask_table import DaskTable

        data = DaskTable(X, y, weights, offset, estimator=estimator)
    else:
        data = check_table(X, y, weights, offset, estimator=estimator)
    if classes is not None and len(classes) < 2:
        raise ValueError(
            f"{owner} needs samples of at least 2 classes in the data, but the data contains only "
            f"one class: {classes.tolist()[0]!r}."
        )
    n_outputs = data.n_targets if loss is MultiTask else 1
    if classes is not None and len(classes) > 2:
        loss, n_outputs = Multinomial, len(classes)
    if loss is MultiTask and data.y_ndim == 1:
        raise ValueError(f"For mono-task outputs, use {owner.removeprefix('MultiTask')}.")

    _check_inert_arguments(arguments, data.n_features)
    check_offset_width(data.offset, n_outputs)
    return Specification(
        data=_weigh_classes(data, classes, arguments.get("class_weight")),
        judged=data,
        loss=loss,
        n_outputs=n_outputs,
        fit_intercept=fit_intercept,
        penalty=read_penalty(arguments, data.n_features, data.dtype, column_labels(X)),
        classes=classes,
        is_summed=classes is not None and estimator is not None,  # A path has alphas, and no C.
    )


def _number_classes(y: Any) -> tuple[np.ndarray, Any]:
    if is_dask(y):
        from pyfast._linear.dask_input import number_classes

        return number_classes(y)
    classes = find_classes(y)
    return classes, classes.searchsorted(y)


def _weigh_classes(data: AnyTable, classes: np.ndarray | None, class_weight: Any) -> AnyTable:
    if class_weight is None or classes is None:
        return data
    if isinstance(class_weight, str) and class_weight == "balanced":
        totals = data.class_totals(len(classes))
        return data.with_class_weights(totals.mean() / np.where(totals > 0, totals, np.inf))
    if not isinstance(class_weight, Mapping):
        raise ValueError(f"class_weight must be a dict, 'balanced' or None, got {class_weight!r}.")
    labels = classes.tolist()
    # A label that y lacks is a slip, unless every class is named: a subset of the rows may lack it.
    unnamed = [label for label in labels if label not in class_weight]
    if unnamed and set(class_weight) - set(labels):
        raise ValueError(
            f"The classes, {unnamed}, are not in class_weight, whose keys are {list(class_weight)}."
        )
    factors = as_vector([class_weight.get(label, 1) for label in labels], "class_weight")
    if factors.min() < 0:
        raise ValueError(f"class_weight must not be negative, got {factors.min()}.")
    return data.with_class_weights(factors)


def _check_inert_arguments(arguments: Mapping[str, Any], n_features: int) -> None:
    """Check the arguments that are taken for scikit-learn's sake and have no effect."""
    precompute = arguments.get("precompute", False)
    if isinstance(precompute, str):
        check_choice(precompute, "precompute", ("auto",))
    elif not isinstance(precompute, bool | np.bool_):
        shape = as_array(precompute, "precompute", ndim=2).shape
        if shape != (n_features, n_features):
            raise ValueError(
                f"precompute must be a {n_features}×{n_features} Gram matrix, got shape {shape}."
            )
    for flag in ("copy_X", "dual", "do_screening", "check_input"):
        if flag in arguments:
            check_flag(arguments[flag], flag)
    check_choice(arguments.get("selection", "cyclic"), "selection", ("cyclic", "random"))
    if "solver" in arguments:
        check_choice(arguments["solver"], "solver", _SOLVERS)
        check_number(arguments.get("intercept_scaling", 1.0), "intercept_scaling", above=0)
    if not isinstance(random_state := arguments.get("random_state"), int | None):
        try:
            check_random_state(random_state)
        except ValueError as error:
            raise ValueError(f"random_state is invalid: {error}") from error
