"""Every code sample, docstring example and example script runs, and solves what it says it does."""

import dataclasses
import doctest
import inspect
import re
import runpy
from pathlib import Path

import matplotlib
import pytest

import pyfast

ROOT = Path(__file__).parents[1]
SAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
DOCUMENTED = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (pyfast, pyfast.accelerators, pyfast.functions, pyfast.kernels)
    for name in module.__all__
    if ">>>" in (getattr(module, name).__doc__ or "")
}


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def statuses(monkeypatch):
    """Those of the results made so far."""
    made, initialise = [], pyfast.Result.__init__

    def record(result, **fields):
        made.append(fields["status"])
        initialise(result, **fields)

    monkeypatch.setattr(pyfast.Result, "__init__", record)
    return made


@pytest.mark.parametrize(
    "page", [page for page in PAGES if SAMPLE.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_samples_end_as_they_say(page, statuses):
    namespace = {"__name__": "__main__"}
    for sample in SAMPLE.findall(page.read_text("utf-8")):
        statuses.clear()
        exec(compile(sample, str(page), "exec"), namespace)
        assert all(status == "solved" or status in sample for status in statuses), sample


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", DOCUMENTED)
def test_docstring_examples_hold(name):
    public = DOCUMENTED[name]
    names = {name.rpartition(".")[2]: public}
    test = doctest.DocTestParser().get_doctest(public.__doc__, names, name, None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test).failed == 0


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_examples_run(script, tmp_path, capsys, monkeypatch, statuses):
    monkeypatch.setattr("sys.argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out or any(tmp_path.iterdir())
    assert all(status == "solved" or status in script.read_text("utf-8") for status in statuses)


def test_the_manual_lists_every_example_and_every_field_of_a_result():
    examples = (ROOT / "docs" / "examples.md").read_text("utf-8")
    assert set(re.findall(r"`(\w+\.py)`", examples)) == {p.name for p in ROOT.glob("examples/*.py")}
    options = (ROOT / "docs" / "options.md").read_text("utf-8")
    assert all(f"`{field.name}`" in options for field in dataclasses.fields(pyfast.Result))


def test_the_manual_gives_the_default_tolerances():
    options = (ROOT / "docs" / "options.md").read_text("utf-8")
    rows = re.findall(r"^\| (\[.*?) \| (1e-\d+) \|", options, re.MULTILINE)
    stated = {name: float(tol) for names, tol in rows for name in re.findall(r"`(\w+)`", names)}
    assert len(stated) > 10
    for name, tol in stated.items():
        assert inspect.signature(getattr(pyfast, name)).parameters["tol"].default == tol
