"""What a source file does and imports, whatever its comments say."""

import ast
import hashlib
from pathlib import Path

DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef)


def short_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def read_module(path: Path) -> tuple[str, set[str]]:
    """A hash that ignores comments and docstrings, and the names of whatever it may import."""
    if path.suffix != ".py":
        return short_hash(path.read_bytes()), set()
    tree, imported = ast.parse(path.read_bytes()), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imported |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module:
            imported |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
        elif isinstance(node, DOCUMENTED):
            node.body = [line for line in node.body if not _is_docstring(line)]
    return short_hash(ast.unparse(tree).encode()), imported


def _is_docstring(line: ast.stmt) -> bool:
    return isinstance(line, ast.Expr) and isinstance(line.value, ast.Constant)
