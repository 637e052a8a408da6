"""List the public names of the wavestat that is imported, each with its arguments.

    python tests/stored/list_names.py > tests/stored/names/RELEASE.json

Run it once for each release. Every later release must accept the same calls.
"""

import inspect
import json

import wavestat as ws
import wavestat.sklearn

MODULES = ws, ws.datasets, ws.rules, ws.signals, wavestat.sklearn


def arguments(value):
    """As they are written in a signature, with `*` before keywords and `=` after an option."""
    if not (inspect.isfunction(value) or inspect.ismethod(value)):
        return None
    marks = {"VAR_POSITIONAL": "*...", "VAR_KEYWORD": "**", "KEYWORD_ONLY": "*{}"}
    return [
        marks.get(own.kind.name, "{}").format(own.name) + "=" * (own.default is not own.empty)
        for own in inspect.signature(value).parameters.values()
    ]


def is_ours(value):
    return getattr(value, "__module__", "").startswith("wavestat")


def public_names():
    found = {}
    for module in MODULES:
        defined = [name for name, value in vars(module).items() if name[0] != "_"]
        defined = [name for name in defined if inspect.getmodule(vars(module)[name]) is module]
        for name in getattr(module, "__all__", defined):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = arguments(value)
            for base in reversed(value.__mro__) if inspect.isclass(value) else ():
                for member in vars(base) if is_ours(base) else ():
                    if member[0] != "_" or member == "__init__":
                        found[f"{path}.{member}"] = arguments(getattr(value, member))
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(own)}" for name, own in public_names().items())
    print("{\n" + ",\n".join(sorted(lines)) + "\n}")
