"""The benchmarks' loader of real data, on stand-ins for the downloads, and their summaries."""

from unittest import mock
from urllib.error import URLError

import numpy as np
import pandas as pd
import pytest
from sklearn import datasets
from sklearn.utils import Bunch

from bench import pages
from bench.harness import Row, Timing, median_and_worst
from bench.real_data import DOWNLOADS, real_data


@pytest.fixture(autouse=True)
def fetch(monkeypatch):
    """Stand-ins with the signatures of scikit-learn's functions, which start out offline."""
    real_data.cache_clear()
    for name in ("fetch_openml", "fetch_20newsgroups"):
        stand_in = mock.create_autospec(getattr(datasets, name), side_effect=URLError("no route"))
        monkeypatch.setattr(datasets, name, stand_in)
    yield datasets
    real_data.cache_clear()


@pytest.mark.parametrize("name", DOWNLOADS)
def test_without_a_network_a_data_set_is_skipped_aloud(name, capsys):
    assert real_data(None, name) is None
    assert f"{name}: skipped, as it could not be downloaded" in capsys.readouterr().out


def test_posts_become_counts_of_the_words_in_two_or_more(fetch):
    posts = ["moon launch moon", "hockey game", "moon hockey"]
    fetch.fetch_20newsgroups.side_effect = [Bunch(data=posts, target=np.array([14, 10, 14]))]
    arrays = real_data(None, "linear/news20")
    assert arrays["X"].toarray().tolist() == [[0, 2], [1, 0], [1, 1]]
    assert arrays["y"].tolist() == [14, 10, 14]


def test_labels_become_numbers(fetch):
    table = Bunch(data=pd.DataFrame({"a": [1, 2, 3]}), target=pd.Categorical(["T", "A", "T"]))
    fetch.fetch_openml.side_effect = [table]
    arrays = real_data(None, "linear/letter")
    assert (arrays["X"].tolist(), arrays["y"].tolist()) == ([[1], [2], [3]], [1, 0, 1])


def test_policies_become_one_hot_factors(fetch):
    rng = np.random.default_rng(0)
    columns = {"IDpol": range(400), "ClaimNb": rng.poisson(1, 400), "Exposure": rng.random(400)}
    factors = {"Area": pd.Categorical(list("ABCD") * 100), "Density": rng.random(400)}
    fetch.fetch_openml.side_effect = [Bunch(frame=pd.DataFrame(columns | factors))]
    arrays = real_data(None, "linear/fremtpl2")
    assert np.bincount(arrays["groups"]).tolist() == [4, 40]
    assert (arrays["X"].sum(axis=1) == 2).all()


def test_a_folder_is_read_and_nothing_downloaded(tmp_path, fetch, capsys):
    (tmp_path / "linear").mkdir()
    np.savez(tmp_path / "linear" / "letter.npz", y=[1, 2])
    assert real_data(tmp_path, "linear/letter")["y"].tolist() == [1, 2]
    assert real_data(tmp_path, "linear/spambase") is None
    assert "skipped" in capsys.readouterr().out
    fetch.fetch_openml.assert_not_called()


def race(ratio, reached=True):
    return Row("", {"pyfast": Timing(1.0, True), "peer": Timing(ratio, reached)})


def test_a_summary_is_a_lower_bound_only_if_a_slower_peer_could_raise_it():
    assert median_and_worst([race(2), race(3), race(9, False)]) == ("3×", "2×")
    assert median_and_worst([race(2), race(3, False), race(9)]) == ("≥ 3×", "2×")


def test_a_page_takes_the_tables_that_were_measured(tmp_path):
    (tmp_path / "a.md").write_text("new\n")
    page = "<!-- table: a -->\nold\n<!-- end -->\n<!-- table: b -->\nkept\n<!-- end -->\n"
    assert pages.filled(page, tmp_path) == page.replace("old\n", "\nnew\n\n")
