"""What a source file does and imports, whatever its comments say."""

import ast
import hashlib
from pathlib import Path

TEXT = (".css", ".html", ".js", ".py")
DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef)


def short_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def source_bytes(path: Path) -> bytes:
    """The same from any checkout, although git may give text Windows's line endings."""
    content = path.read_bytes()
    return content.replace(b"\r\n", b"\n") if path.suffix in TEXT else content


def read_module(path: Path) -> tuple[str, set[str]]:
    """A hash that ignores comments and docstrings, and the names of whatever it may import."""
    if path.suffix != ".py":
        return short_hash(source_bytes(path)), set()
    tree = ast.parse(path.read_bytes())
    imported: set[str] = set()
    for_type_checkers: set[ast.AST] = set()
    for node in ast.walk(tree):
        if node in for_type_checkers:
            continue
        if isinstance(node, ast.Import):
            imported |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module:
            imported |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
        elif isinstance(node, ast.If) and getattr(node.test, "id", None) == "TYPE_CHECKING":
            for_type_checkers.update(node.body)
        elif isinstance(node, DOCUMENTED):
            node.body = [line for line in node.body if not _is_docstring(line)]
    return short_hash(ast.unparse(tree).encode()), imported


def _is_docstring(line: ast.stmt) -> bool:
    return isinstance(line, ast.Expr) and isinstance(line.value, ast.Constant)
