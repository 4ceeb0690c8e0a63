"""Every exported function explains itself, and its example is true."""

import doctest
import inspect
import re

import pytest

import rampwatch

FUNCTIONS = [getattr(rampwatch, name) for name in rampwatch.__all__ if name != "InputError"]
each_function = pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)


@each_function
def test_each_parameter_is_documented_with_its_default(function):
    text = inspect.getdoc(function)
    entries = re.findall(r"^([*\w, ]+?)(?: : (.+))?$", text.partition("\nReturns\n")[0], re.M)
    documented = {name.strip("* "): kind for names, kind in entries for name in names.split(",")}
    for name, parameter in inspect.signature(function).parameters.items():
        assert name in documented
        if parameter.default is not parameter.empty:
            assert re.search("default|optional", documented[name]), name
    assert "\nReturns\n" in text


@each_function
def test_the_example_runs(function):
    [example] = doctest.DocTestFinder(recurse=False).find(function, globs={})
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(example)
    assert result.attempted and not result.failed
