"""Every code sample, docstring example and example script runs."""

import doctest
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


@pytest.mark.parametrize(
    "page", [page for page in PAGES if SAMPLE.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_samples_run(page):
    namespace = {"__name__": "__main__"}
    for sample in SAMPLE.findall(page.read_text("utf-8")):
        exec(compile(sample, str(page), "exec"), namespace)
    assert len(namespace) > 2


@pytest.mark.parametrize("name", DOCUMENTED)
def test_docstring_examples_hold(name):
    public = DOCUMENTED[name]
    names = {name.rpartition(".")[2]: public}
    test = doctest.DocTestParser().get_doctest(public.__doc__, names, name, None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test).failed == 0


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_examples_run(script, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out or any(tmp_path.iterdir())
