"""Hashing a source file so that comments do not count, and finding what it imports."""

import ast
import hashlib
from pathlib import Path

TEXT_SUFFIXES = (".css", ".html", ".js", ".py")
NODES_WITH_DOCSTRINGS = (ast.Module, ast.ClassDef, ast.FunctionDef)


def short_hash(content: bytes) -> str:
    """Return the first 16 digits of the SHA-256 hash."""
    return hashlib.sha256(content).hexdigest()[:16]


def source_bytes(path: Path) -> bytes:
    """Read a file with Unix line endings, so that it has the same hash in every checkout."""
    content = path.read_bytes()
    return content.replace(b"\r\n", b"\n") if path.suffix in TEXT_SUFFIXES else content


def read_module(path: Path) -> tuple[str, set[str]]:
    """Return a file's hash without its comments and docstrings, and the names that it imports.

    Saved models hold this hash of a user's family, so the way that it is computed must not change.
    """
    if path.suffix != ".py":
        return short_hash(source_bytes(path)), set()
    tree = ast.parse(path.read_bytes())
    imported: set[str] = set()
    type_checking_only: set[ast.AST] = set()
    for node in ast.walk(tree):
        if isinstance(node, NODES_WITH_DOCSTRINGS):
            node.body = [statement for statement in node.body if not _is_docstring(statement)]
        elif isinstance(node, ast.If) and getattr(node.test, "id", None) == "TYPE_CHECKING":
            type_checking_only.update(node.body)
        elif isinstance(node, ast.Import | ast.ImportFrom) and node not in type_checking_only:
            imported |= _imported_names(node)
    return short_hash(ast.unparse(tree).encode()), imported


def _imported_names(statement: ast.Import | ast.ImportFrom) -> set[str]:
    """List the modules that a statement may import. In `from a import b`, `a.b` may be one."""
    names = {alias.name for alias in statement.names}
    if isinstance(statement, ast.Import):
        return names
    if not statement.module:
        return set()
    return {statement.module} | {f"{statement.module}.{name}" for name in names}


def _is_docstring(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
