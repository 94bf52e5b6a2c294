"""Switches the solver's devices off, to show that each is needed.

A test names the device that it needs, and the value that switches it off:

    @pytest.mark.fails_without("control.radau.search._SAFETY", 1.0)

A device is a number, a function or a method. `case=` picks one case of a parametrised test by its id.
`pytest --ablate` runs each marked test without its device, and fails if the test still passes.
"""

import ast
import pkgutil
import signal
import sys

import pytest

from sfor_fem import InputError, SolveError

# A solve may never end without a device. These are seconds of CPU.
PATIENCE = 40
# Any other error means that the stand-in is broken, and says nothing of the device.
SYMPTOMS = (AssertionError, pytest.fail.Exception, SolveError, InputError, Warning)


def pytest_addoption(parser):
    parser.addoption("--ablate", action="store_true", help="check that tests fail without their devices")
    parser.addoption("--without", metavar="DEVICE=VALUE", help="run the tests with one number changed")


def pytest_generate_tests(metafunc):
    marks = list(metafunc.definition.iter_markers("fails_without"))
    if marks and metafunc.config.getoption("ablate"):
        metafunc.parametrize("ablation", marks, indirect=True, ids=[mark.args[0] for mark in marks])


def pytest_collection_modifyitems(config, items):
    if not config.getoption("ablate"):
        return
    ablated = [item for item in items if item.get_closest_marker("fails_without")]
    items[:] = [item for item in ablated if is_the_named_case(item)]
    for item in items:
        item.add_marker(pytest.mark.xfail(strict=True, raises=SYMPTOMS, reason="its device is off"))


def is_the_named_case(item):
    mark = item.callspec.params["ablation"]
    return "case" not in mark.kwargs or f"-{mark.kwargs['case']}-" in f"-{item.callspec.id}-"


@pytest.fixture(autouse=True)
def ablation(request):
    if mark := getattr(request, "param", None):
        device, stand_in = mark.args
    elif option := request.config.getoption("without"):
        device, value = option.split("=")
        stand_in = float(value) if value.endswith("inf") else ast.literal_eval(value)
    else:
        yield
        return
    with pytest.MonkeyPatch.context() as patch:
        replace(patch, device, stand_in)
        clear_caches()
        signal.signal(signal.SIGPROF, lambda *_: pytest.fail("the test does not end"))
        signal.setitimer(signal.ITIMER_PROF, PATIENCE)
        yield
        signal.setitimer(signal.ITIMER_PROF, 0)
    clear_caches()


def replace(patch, device, stand_in):
    """Replace a device where it is defined, and in each module that has imported it."""
    path, name = device.rsplit(".", 1)
    owner = pkgutil.resolve_name(f"sfor_fem.{path}")
    original = getattr(owner, name)
    patch.setattr(owner, name, stand_in)
    for module in loaded("sfor_fem."):
        if not name.startswith("_") and vars(module).get(name) is original:
            patch.setattr(module, name, stand_in)


def clear_caches():
    for module in loaded("sfor_fem.", "tests.", "benchmarks."):
        for value in vars(module).values():
            if hasattr(type(value), "cache_clear"):
                value.cache_clear()


def loaded(*prefixes):
    return [module for name, module in list(sys.modules.items()) if name.startswith(prefixes)]
