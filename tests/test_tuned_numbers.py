"""Each number of the package is either a fact, which is `Final`, or is named by a test that needs it."""

import ast
import pkgutil

from .commands import ROOT

# These are for more ranks, and other partitioners, than the tests have.
UNTESTED = {"meshes.partition._FEWEST_CELLS", "meshes.partition._MOST_SLABS"}


def trees(folder):
    for path in (ROOT / folder).rglob("*.py"):
        module = ".".join(path.relative_to(ROOT / folder).with_suffix("").parts)
        yield module, ast.parse(path.read_text(encoding="utf-8"))


def is_numeric(node):
    match node:
        case ast.Constant(value):
            return type(value) in (int, float)
        case ast.UnaryOp(_, operand):
            return is_numeric(operand)
        case ast.BinOp(left, _, right):
            return is_numeric(left) or is_numeric(right)
        case ast.Tuple(entries) | ast.List(entries) | ast.Dict(_, entries):
            return bool(entries) and all(map(is_numeric, entries))
    return False


def names_unless_final(statement):
    match statement:
        case ast.Assign([ast.Tuple(targets)], value) | ast.Assign(targets, value) if is_numeric(value):
            return [target.id for target in targets]
        case ast.AnnAssign(target, annotation, value) if is_numeric(value):
            return [] if "Final" in ast.unparse(annotation) else [target.id]
    return []


def marked_devices():
    calls = (node for _, tree in trees("tests") for node in ast.walk(tree) if isinstance(node, ast.Call))
    return {call.args[0].value for call in calls if getattr(call.func, "attr", None) == "fails_without"}


def test_every_tuned_number_has_a_test_that_fails_without_it():
    tuned = {
        f"{module}.{name}"
        for module, tree in trees("sfor_fem")
        for statement in tree.body
        for name in names_unless_final(statement)
    }
    assert tuned - marked_devices() == UNTESTED


def test_every_marked_device_exists():
    for device in marked_devices():
        path, name = device.rsplit(".", 1)
        assert hasattr(pkgutil.resolve_name(f"sfor_fem.{path}"), name), device
