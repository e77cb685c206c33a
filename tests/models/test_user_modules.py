"""A plug-in's version and behaviour follow the user's files that it imports."""

import sys

import pytest

from mtsad.models.plugins import packed, unpacked
from mtsad.models.registry import method_class, method_version

MODEL = """
from mtsad.models import Method, Traits
{top}
class Mine(Method):
    traits = Traits(outputs=("score",))

    @staticmethod
    def sign():
        {inside}
        return rule.SIGN
"""
WAYS = {
    "plain": ("import sign_rule as rule", ""),
    "in a function": ("", "import sign_rule as rule"),
    "through another": ("from sign_middle import rule", ""),
    "in a package": ("from sign_package.inner import rule", ""),
    "in a folder without __init__": ("from sign_folder import rule", ""),
    "by a computed name": ("rule = __import__('sign_' + 'rule')", ""),
}


@pytest.fixture(autouse=True)
def clean_imports(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield
    for name in [name for name in sys.modules if name.startswith("sign_")]:
        del sys.modules[name]


def write(folder, sign, way="plain"):
    top, inside = WAYS[way]
    rules = ("sign_rule.py", "sign_package/rule.py", "sign_folder/rule.py")
    files = dict.fromkeys(rules, f"SIGN = {sign:+}") | {
        "sign_model.py": MODEL.format(top=top, inside=inside),
        "sign_middle.py": "import sign_rule as rule",
        "sign_package/__init__.py": "",
        "sign_package/inner.py": "from . import rule",
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return f"{folder / 'sign_model.py'}:Mine"


@pytest.mark.parametrize("way", WAYS)
def test_an_edit_to_an_imported_file_changes_version_and_code(tmp_path, way):
    name = write(tmp_path, 1, way)
    first = method_version(name)
    assert method_class(name).sign() == 1
    (tmp_path / "unrelated.py").write_text("x = 1")
    assert method_version(name) == first
    write(tmp_path, -1, way)
    assert method_version(name) != first
    assert method_class(name).sign() == -1


def test_so_does_one_to_a_method_named_by_its_import_path(tmp_path):
    write(tmp_path, 1)
    sys.path.insert(0, str(tmp_path))
    first = method_version("sign_model.Mine")
    write(tmp_path, -1)
    assert method_version("sign_model.Mine") != first
    assert method_class("sign_model.Mine").sign() == -1


@pytest.mark.parametrize("way", ["plain", "in a function"])
def test_two_plug_ins_each_get_their_own_neighbour_of_one_name(tmp_path, way):
    one, other = write(tmp_path / "one", 1, way), write(tmp_path / "other", -1, way)
    assert [method_class(name).sign() for name in (one, other, one)] == [1, -1, 1]


@pytest.mark.parametrize("way", WAYS)
def test_packed_files_are_the_same_method_elsewhere(tmp_path, way):
    name = write(tmp_path / "here", -1, way)
    version, files = method_version(name), packed(name)
    (tmp_path / "here").rename(tmp_path / "gone")
    for folder in ("first", "second"):
        with unpacked(name, files, tmp_path / folder) as moved:
            assert method_version(moved) == version
            assert method_class(moved).sign() == -1
