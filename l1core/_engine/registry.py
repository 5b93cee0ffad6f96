"""Finds the installed plugins, and keeps a faulty one from harming the rest."""

import os
import sys
import threading
import warnings
from dataclasses import dataclass
from typing import Any

import pluggy

from l1core._common.errors import InvalidOptionError, PluginError, suggest
from l1core._engine import plugin as hookspecs
from l1core._engine.plugin import Solver


@dataclass(frozen=True)
class PluginInfo:
    """One plugin: its entry point's name, its package, and its methods or the reason that it failed to load."""

    name: str
    package: str
    solvers: tuple[Solver, ...] = ()
    error: str | None = None


class _Registry:
    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.records: list[tuple[object, PluginInfo]] = []
        self.solvers: dict[str, Solver] = {}  # replaced and never changed, so that readers need no lock
        self.loaded = self.loading = False

    def load(self) -> None:
        if self.loaded:
            return
        with self.lock:
            if self.loading or self.loaded:  # a plugin may call into the registry while it is imported
                return
            self.loading = True
            try:
                self._load_entry_points()
                self.loaded = True
            finally:
                self.loading = False

    def _load_entry_points(self) -> None:
        from importlib.metadata import entry_points

        def package(entry: Any) -> str:
            return "" if entry.dist is None else entry.dist.name

        found = [(package(entry), entry) for entry in entry_points(group="l1core")]
        # Our own distribution goes first, so that a clash over a name never unseats a method in use.
        for distribution, entry in sorted(found, key=lambda pair: (pair[0] != "l1core", pair[0], pair[1].name)):
            try:
                plugin = entry.load()
                if self.record_of(plugin) is None:
                    self.add(plugin, entry.name, distribution)
            except (Exception, SystemExit) as error:
                reason = str(error) if isinstance(error, PluginError) else f"{type(error).__name__}: {error}"
                self.records.append((None, PluginInfo(entry.name, distribution, error=reason)))
                message = f"the l1core plugin {entry.name!r} of {distribution} failed to load: {reason}"
                try:
                    warnings.warn(message, RuntimeWarning, stacklevel=2)
                except RuntimeWarning as warning:  # as an error it would take the sound plugins down too
                    warnings.showwarning(warning, RuntimeWarning, __file__, 0)

    def record_of(self, plugin: object) -> PluginInfo | None:
        return next((info for known, info in self.records if known is plugin and info.error is None), None)

    def add(self, plugin: object, name: str, package: str) -> None:
        if self.record_of(plugin) is not None:
            raise PluginError(f"the plugin {name!r} is already registered")
        try:
            solvers = self._solvers_of(plugin, name)
        except PluginError:
            raise
        except Exception as error:
            raise PluginError(f"the plugin {name!r} is faulty: {type(error).__name__}: {error}") from error
        self.records.append((plugin, PluginInfo(name, package, solvers)))
        self.solvers = dict(sorted({**self.solvers, **{solver.name: solver for solver in solvers}}.items()))

    def _solvers_of(self, plugin: object, name: str) -> tuple[Solver, ...]:
        # A manager for each plugin, because pluggy leaves a failed registration half done.
        manager = pluggy.PluginManager("l1core")
        manager.add_hookspecs(hookspecs)
        manager.register(plugin, name)
        hooks = [
            caller.name
            for caller in manager.get_hookcallers(plugin) or ()
            if caller.has_spec() or not all(each.optionalhook for each in caller.get_hookimpls())
        ]
        for hook in hooks:
            if hook != "l1core_solvers":
                raise PluginError(f"the plugin {name!r} has the unknown hook {hook!r}; did you mean 'l1core_solvers'?")
        if not hooks:
            raise PluginError(f"the plugin {name!r} has no l1core_solvers marked with @l1core.hookimpl")
        answers = manager.hook.l1core_solvers()
        solvers = tuple(s for answer in answers for s in ([answer] if isinstance(answer, Solver) else answer))
        if not answers or not all(isinstance(solver, Solver) for solver in solvers):
            raise PluginError(f"the plugin {name!r} must return a list of l1core.Solver from l1core_solvers")
        names = [solver.name for solver in solvers]
        for taken in names:
            if taken in self.solvers or names.count(taken) > 1:
                raise PluginError(f"the plugin {name!r} takes the name {taken!r}, which is already in use")
        return solvers


_registry = _Registry()
if sys.platform != "win32":
    os.register_at_fork(after_in_child=lambda: setattr(_registry, "lock", threading.RLock()))


def register(plugin: object) -> None:
    """Add a plugin without installing it: a module or object with an `l1core_solvers` hook."""
    with _registry.lock:
        _registry.load()
        name = getattr(plugin, "__name__", type(plugin).__name__)
        _registry.add(plugin, name, getattr(plugin, "__module__", name))


def unregister(plugin: object) -> None:
    """Remove a plugin and its methods."""
    with _registry.lock:
        _registry.load()
        info = _registry.record_of(plugin)
        if info is None:
            raise PluginError(f"{plugin!r} is not a registered plugin")
        _registry.records = [record for record in _registry.records if record[1] is not info]
        _registry.solvers = {name: s for name, s in _registry.solvers.items() if s not in info.solvers}


def plugins() -> list[PluginInfo]:
    """Every plugin that was found or registered, including those that failed to load."""
    _registry.load()
    return [info for _, info in _registry.records]


def installed_solvers() -> dict[str, Solver]:
    """The methods, sorted by name."""
    _registry.load()
    return _registry.solvers


def solver_named(name: str) -> Solver:
    solvers = installed_solvers()
    if not isinstance(name, str) or name not in solvers:
        failures = "".join(
            f" The plugin {info.name!r} failed to load: {info.error}" for info in plugins() if info.error
        )
        raise InvalidOptionError(f"unknown method {name!r}. {suggest(str(name), [*solvers, 'auto'])}{failures}")
    return solvers[name]
