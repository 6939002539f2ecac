"""Checkpoints of format 1, in which each command laid out its state in a way of its own."""

import re

from porex_fipy.typing import Json

_RENAMED = {"track": "recorder", "strong": "preconditioners"}


def upgrade(index: Json) -> None:
    """Rewrite the `state` of an index, and the names of its `pieces`, as format 2 has them."""
    state, names = index["state"], list(index["pieces"])
    if "passes" in state:
        index["state"] = {"passes": {name: _pass(parts) for name, parts in state["passes"].items()}}
        names = ["passes.{}.{}.{}".format(*name.rsplit("/", 2)) for name in names]
        names = [re.sub(r"\.(track|cells)(\.\w+)$", r".recorder\2", name) for name in names]
    elif "steady" in state:
        outputs = {"solutes": {name: {"ledger": ledger} for name, ledger in state.pop("ledgers").items()}}
        state |= {"outputs": outputs, "frames": {"times": state["frames"]}}
        names = [re.sub(r"^outputs\.", "outputs.solutes.", name) for name in names]
        names = ["outputs.times" if name == "times" else name for name in names]
    elif all("arrays" in entry for entry in state.values()):
        axes = {name: entry["values"] for name, entry in state.items() if name.startswith("axis")}
        solves = {name: entry["values"] for name, entry in state.items() if name not in axes}
        index["state"], names = axes | {"solves": solves}, [f"solves.{name}" for name in names]
    index["pieces"] = dict(zip(names, index["pieces"].values(), strict=True))


def _pass(parts: Json) -> Json:
    """A string stood where an array was."""
    del parts["cells"]
    return {
        _RENAMED.get(name, name): {
            _RENAMED.get(key, key): x for key, x in part.items() if not isinstance(x, str)
        }
        for name, part in parts.items()
    }
