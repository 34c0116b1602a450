"""Real data: from the folder that ``--data`` names or, without one, what scikit-learn downloads.

A download is kept in scikit-learn's own cache.
"""

import functools
import http.client
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn import datasets
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.preprocessing import KBinsDiscretizer, OneHotEncoder

from bench.harness import load

Arrays = dict[str, Any]

MOST_LEVELS = 40  # A numeric rating factor with more values is cut at its quantiles.


def _newsgroups() -> Arrays:
    posts = datasets.fetch_20newsgroups(subset="all", shuffle=False, n_retries=0)
    counts = CountVectorizer(min_df=2).fit_transform(posts.data)
    return {"X": sp.csc_matrix(counts), "y": posts.target}


def _classes(data_id: int) -> Arrays:
    table = datasets.fetch_openml(data_id=data_id, as_frame=True, n_retries=1)
    labels = np.unique(np.asarray(table.target, dtype=str), return_inverse=True)[1]
    return {"X": table.data.to_numpy(np.float64), "y": labels}


def _motor_claims() -> Arrays:
    policies = datasets.fetch_openml(data_id=41214, as_frame=True, n_retries=1).frame
    factors = policies.drop(columns=["IDpol", "ClaimNb", "Exposure"])
    bins = KBinsDiscretizer(MOST_LEVELS, encode="ordinal", subsample=None)
    for name in factors.select_dtypes("number"):
        if factors[name].nunique() > MOST_LEVELS:
            factors[name] = bins.fit_transform(factors[[name]]).ravel()
    encoder = OneHotEncoder().fit(factors)
    sizes = [len(levels) for levels in encoder.categories_]
    return {
        "X": sp.csc_matrix(encoder.transform(factors)),
        "y": policies["ClaimNb"].to_numpy(np.int64),
        "exposure": policies["Exposure"].to_numpy(np.float64),
        "groups": np.repeat(np.arange(len(sizes)), sizes),
    }


DOWNLOADS: dict[str, Callable[[], Arrays]] = {
    "linear/news20": _newsgroups,
    "linear/spambase": functools.partial(_classes, 44),
    "linear/letter": functools.partial(_classes, 6),
    "linear/leukemia": functools.partial(_classes, 1104),
    "linear/fremtpl2": _motor_claims,
}


@functools.cache
def real_data(folder: Path | None, name: str) -> Arrays | None:
    """The arrays of a data set such as ``"linear/news20"``; or None, with a line that says why.

    They are shared between calls, so do not write to them.
    """
    if folder is not None:
        if (path := folder / f"{name}.npz").exists():
            return load(path)
        print(f"{name}: skipped, as there is no {path}.")
    elif name not in DOWNLOADS:
        print(f"{name}: skipped, as it needs --data.")
    else:
        try:
            return DOWNLOADS[name]()
        except (OSError, http.client.HTTPException) as error:
            print(f"{name}: skipped, as it could not be downloaded ({error}).")
    return None
