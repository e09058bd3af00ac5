"""A fingerprint of the part of a module that one of its functions depends on."""

import ast
import hashlib
import re
from collections.abc import Iterator

_BY_TEXT = {"globals", "locals", "vars", "eval", "exec", "__name__", "__file__", "__import__"}
"""Code with these can reach a definition without naming it."""
_PLAIN_DECORATOR = re.compile(r"((functools\.)?partial\()?(jax\.)?(jit|vmap)\b")


def used_code(module: bytes, function: str) -> str:
    """Read without running it. It is empty if what the function uses cannot be told."""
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
