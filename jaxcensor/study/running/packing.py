"""Pickles a study for Dask's workers. The user's own modules go by value, since a worker may not have them."""

from __future__ import annotations

import contextlib
import io
import sys
import sysconfig
from importlib import metadata
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from jaxcensor.families import CATALOGUE, resolve
from jaxcensor.families.family import Family

# A worker has these, however they were installed.
_NEEDED = frozenset({"jaxcensor", "jax", "jaxlib", "numpy", "scipy", "numpyro", "optax", "pandas", "formulaic"})


def packed(work: Any) -> bytes:
    """A package of the user's that cannot go by value, as when it holds a lock, goes by name."""
    own = own_packages()
    while True:
        met: list[str] = []
        try:
            return _dumped(work, own, met)
        except Exception as error:
            # Whatever an object's own pickling raises.
            if not met:
                raise ValueError(
                    f"The study cannot be sent to the workers: {error}. Let your functions use only what can be "
                    "pickled, or move them to a module that the workers can import."
                ) from error
            del own[met[-1]]


def own_packages() -> dict[str, list[ModuleType]]:
    """The loaded modules that are no library's, by their top-level name."""
    standard, own = sysconfig.get_path("stdlib"), dict[str, list[ModuleType]]()
    libraries, roots = set(_NEEDED), dict[str, Path]()
    for name, module in list(sys.modules.items()):
        file, top = getattr(module, "__dict__", {}).get("__file__"), name.partition(".")[0]
        if not isinstance(file, str) or getattr(module, "__name__", None) != name:
            continue
        if file.startswith(standard) or "site-packages" in file or "dist-packages" in file:
            continue
        if file.endswith(tuple(EXTENSION_SUFFIXES)):
            libraries.add(top)
        elif file.endswith(".py"):
            own.setdefault(top, []).append(module)
            depth = name.count(".") + (Path(file).name == "__init__.py")
            roots[top] = Path(file).absolute().joinpath(*[".."] * (depth + 1)).resolve()
    installed = {root: _installed_in(root) for root in set(roots.values())}
    return {top: found for top, found in own.items() if top not in libraries and top not in installed[roots[top]]}


def _installed_in(folder: Path) -> set[str]:
    """The top-level names that an installer has put in a folder. A project that is being edited has no such record."""
    records = (found.read_text("RECORD") or "" for found in metadata.distributions(path=[str(folder)]))
    return {line.partition(",")[0].partition("/")[0].removesuffix(".py") for text in records for line in text.split()}


def _dumped(work: Any, own: dict[str, list[ModuleType]], met: list[str]) -> bytes:
    """Appends to `met` each of the user's packages as the pickler comes to something of it."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, Family) and CATALOGUE.get(value.name) == value:
                return resolve, (value.name,)
            if isinstance(value, FunctionType | type | ModuleType):
                home = value.__name__ if isinstance(value, ModuleType) else str(value.__module__)
                if (top := home.partition(".")[0]) in own:
                    met.append(top)
            return super().reducer_override(value)

    registered = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as stack:
        for module in (module for modules in own.values() for module in modules if module.__name__ not in registered):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        Pickler(buffer := io.BytesIO()).dump(work)
    return buffer.getvalue()
