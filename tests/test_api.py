"""The public API only grows. After adding to it, record it with: python -m tests.test_api"""

import inspect
from pathlib import Path
from types import ModuleType

import pyfast

PINNED = Path(__file__).with_name("api.txt")
MODULES = [pyfast, pyfast.accelerators, pyfast.functions, pyfast.kernels]


def outline(function):
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def describe(name, value):
    if isinstance(value, ModuleType) or not value.__module__.startswith("pyfast"):
        yield name
        return
    yield name + outline(value)
    for member, item in inspect.getmembers(value) if isinstance(value, type) else ():
        function = item.fget if isinstance(item, property) else item
        ours = inspect.isfunction(function) and function.__module__.startswith("pyfast")
        if ours and not member.startswith("_"):
            yield f"{name}.{member}" + ("" if isinstance(item, property) else outline(item))


def public_api():
    return [
        line
        for module in MODULES
        for name in sorted(module.__all__)
        for line in describe(f"{module.__name__}.{name}", getattr(module, name))
    ]


def test_names_arguments_and_defaults_are_those_recorded():
    assert public_api() == PINNED.read_text(encoding="utf-8").splitlines()


def test_nothing_else_is_public():
    for module in MODULES:
        assert {name for name in vars(module) if not name.startswith("_")} == set(module.__all__)


def test_show_config_names_the_build(capsys):
    pyfast.show_config()
    report = capsys.readouterr().out
    assert all(
        word in report for word in (pyfast.__version__, "instruction set", "BLAS", "threads")
    )


if __name__ == "__main__":
    PINNED.write_text("\n".join(public_api()) + "\n", encoding="utf-8")
