"""A faulty plugin is reported by name, and the others keep working."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
from helpers import METHODS, plugin, registered

import l1core

INSTALLED = sorted([*METHODS, "frischnewton"])  # which solves no least squares


def misspelt():
    @l1core.hookimpl
    def l1core_solver():
        return []

    return SimpleNamespace(l1core_solver=l1core_solver)


def with_an_argument():
    @l1core.hookimpl
    def l1core_solvers(problem):
        return []

    return SimpleNamespace(l1core_solvers=l1core_solvers)


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (misspelt(), "unknown hook 'l1core_solver'"),
        (with_an_argument(), "problem"),
        (SimpleNamespace(l1core_solvers=list), "hookimpl"),
        (plugin(name="hybrid"), "'hybrid', which is already in use"),
        (plugin(name="auto"), "other than 'auto'"),
        (plugin(features={"wieghts"}), "Did you mean 'weights'"),
        (plugin(forms=["QPLambda"]), "problem classes"),
    ],
)
def test_a_failed_registration_leaves_nothing_behind(faulty, message):
    for _ in range(2):
        with pytest.raises(l1core.PluginError, match=message):
            l1core.register(faulty)
    assert l1core.methods() == INSTALLED


def test_an_optional_hook_of_a_later_release_is_passed_over():
    mine = plugin()
    mine.l1core_later = l1core.hookimpl(optionalhook=True)(lambda: None)
    l1core.register(mine)
    assert "mine" in l1core.methods()
    l1core.unregister(mine)


def test_register_and_unregister():
    with registered():
        assert "mine" in l1core.methods()
    assert l1core.methods() == INSTALLED
    with pytest.raises(l1core.PluginError, match="not a registered"):
        l1core.unregister(plugin())


def test_a_broken_installed_plugin_is_listed_with_its_reason(tmp_path):
    info = tmp_path / "broken-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: broken\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[l1core]\naaa = broken_plugin\n")
    (tmp_path / "broken_plugin.py").write_text("import a_missing_dependency")
    command = [sys.executable, "-m", "l1core", "methods"]
    listing = subprocess.run(
        command, env=os.environ | {"PYTHONPATH": str(tmp_path)}, capture_output=True, text=True
    ).stdout
    assert "aaa  (package broken)\n  FAILED to load: ModuleNotFoundError" in listing
    assert all(f"{name}  (package l1core)" in listing for name in METHODS)
