import pytest

from glucast.files import atomic_write
from workspaces import contents


def write_folder(target, name, error=None):
    with atomic_write(target) as draft:
        draft.mkdir()
        (draft / name).write_text(name)
        if error:
            raise error


def test_a_folder_is_replaced_whole_or_not_at_all(tmp_path):
    write_folder(tmp_path / "out", "first")
    with pytest.raises(OSError, match="full"):
        write_folder(tmp_path / "out", "second", OSError("full"))
    assert contents(tmp_path) == {"out/first": b"first"}
    write_folder(tmp_path / "out", "third")
    assert contents(tmp_path) == {"out/third": b"third"}
