"""How stores of formats 1 to 3 told one metric from another: by its source code or its bytecode.

That is all they hold of a metric, so these fingerprints serve only to compare a metric with one of
theirs. They describe those formats, and must never change.
"""

import ast
import hashlib
import re
from collections.abc import Callable, Iterator
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from vinci_jax.config.functions import FROM_OBJECT

_BY_TEXT = {"globals", "locals", "vars", "eval", "exec", "__name__", "__file__", "__import__"}
"""Code with these can reach a definition without naming it."""
_PLAIN_DECORATOR = re.compile(r"((functools\.)?partial\()?(jax\.)?(jit|vmap)\b")


def used_code(module: bytes, function: str) -> str:
    """Hash the statements that a function depends on. It is empty if those cannot be told."""
    try:
        statements = list(_statements(ast.parse(module)))
    except (SyntaxError, ValueError):
        return ""
    names, used = {function, "__getattr__"}, list[ast.stmt]()
    while True:
        reached = [x for x in statements if not (defined := _only_defines(x)) or defined & names]
        if reached == used:
            break
        used = reached
        names |= {x.id for each in used for x in ast.walk(each) if isinstance(x, ast.Name)}
    if names & _BY_TEXT:
        return ""
    return hashlib.sha256("\n".join(map(ast.unparse, used)).encode()).hexdigest()[:12]


def _statements(module: ast.Module) -> Iterator[ast.stmt]:
    """Those that an import runs, with a statement for each imported name."""
    for each in module.body:
        match each:
            case ast.Import():
                yield from (ast.Import([name]) for name in each.names)
            case ast.ImportFrom():
                yield from (ast.ImportFrom(each.module, [x], each.level) for x in each.names)
            case ast.Expr(value=ast.Constant()):
                pass
            case ast.If(orelse=[]) if ast.unparse(each.test) == "__name__ == '__main__'":
                pass
            case _:
                yield each


def _only_defines(statement: ast.stmt) -> set[str]:
    """The names that it binds; none if it may do more, and so always counts."""
    match statement:
        case ast.Import(names=[name]) | ast.ImportFrom(names=[name]):
            return {name.asname or name.name.partition(".")[0]} - {"*"}
        case ast.FunctionDef() if not _acts(statement.args):
            if all(_PLAIN_DECORATOR.match(ast.unparse(x)) for x in statement.decorator_list):
                return {statement.name}
        case ast.Assign(targets=[ast.Name(id=bound)]) | ast.AnnAssign(target=ast.Name(id=bound)):
            return set() if _acts(statement) else {bound}
    return set()


def _acts(node: ast.AST) -> bool:
    return any(isinstance(each, ast.Call | ast.NamedExpr) for each in ast.walk(node))


def object_fingerprint(function: Callable[..., Any]) -> str:
    """Hash a function's bytecode and the values that it uses."""
    parts = "\0".join(_describe(function, getattr(function, "__module__", None), set()))
    return FROM_OBJECT + hashlib.sha256(parts.encode()).hexdigest()[:12]


def _describe(value: Any, own_module: str | None, seen: set[int]) -> Iterator[str]:
    """Follows the functions of the metric's own module, and only names those of libraries."""
    parts: list[Any] = []
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, FunctionType) and value.__module__ == own_module and id(value) not in seen:
        seen.add(id(value))
        used = [value.__globals__[x] for x in _names(value.__code__) if x in value.__globals__]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__, *cells, *used]
    elif isinstance(value, CodeType):
        parts = [value.co_code, value.co_names, value.co_consts]
    elif isinstance(value, partial):
        own_module, parts = value.func.__module__, [value.func, value.args, value.keywords]
    elif isinstance(value, tuple | list | dict):
        parts = list(value.items() if isinstance(value, dict) else value)
    elif isinstance(value, ModuleType | FunctionType | type):
        yield value.__name__
    elif hasattr(value, "__array__"):
        yield f"{np.shape(value)} {np.asarray(value).tobytes().hex()}"
    elif callable(value) and hasattr(value, "__dict__") and type(value).__module__ == own_module:
        parts = [type(value).__call__, vars(value)]
    else:
        yield repr(value)
    for part in parts:
        yield from _describe(part, own_module, seen)


def _names(code: CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in inner for name in _names(each))]
