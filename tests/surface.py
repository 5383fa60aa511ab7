"""What users' scripts and programs can rely on: the commands' flags and the public names."""

import argparse
import dataclasses
import inspect
from importlib import import_module

import sar_spark
from sar_spark.cli.main import COMMANDS
from sar_spark.options import Options
from sar_spark.simulation.settings import SimulateOptions


def arguments_of(command):
    """For each flag, whether it takes a value and may be repeated; and the positional arguments."""
    parser = argparse.ArgumentParser()
    import_module(f"sar_spark.cli.{command}").add_arguments(parser)
    flags = {}
    for action in parser._actions:
        kind = "list" if isinstance(action, argparse._AppendAction) else "value"
        flags |= dict.fromkeys(action.option_strings, "switch" if action.nargs == 0 else kind)
    positional = [action.metavar for action in parser._actions if not action.option_strings]
    return {"flags": flags, "positional": positional}


def parameters_of(function):
    """As `name: KIND = default`, in order."""
    return [
        f"{p.name}: {p.kind.name}" + f" = {p.default!r}" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def public_names(model):
    """Each name as users reach it, from a model that has every record, with its parameters."""
    mode = model.modes[0]
    owners = {"model": model, "model.modes[0]": mode, "model.modes[0].stderr": mode.stderr}
    owners |= {
        f"model.{key}": getattr(model, key) for key in ("noise", "data", "verdict", "timing")
    }
    owners["model.response()"] = model.response(0, model.inputs[0])
    names = {
        path: (owner, [name for name in dir(owner) if name[0] != "_" and name not in dir(tuple)])
        for path, owner in owners.items()
    }
    names |= {module.__name__: (module, module.__all__) for module in (sar_spark, sar_spark.plots)}
    names["VerdictError()"] = sar_spark.VerdictError(model), ["model"]
    found = {}
    for path, (owner, own) in names.items():
        for name in own:
            value = getattr(owner, name)
            has_parameters = inspect.isroutine(value) or value is sar_spark.Model
            found[f"{path}.{name}"] = parameters_of(value) if has_parameters else None
    return found


def surface(model):
    return {
        "commands": {command: arguments_of(command) for command in COMMANDS},
        "names": public_names(model),
        # The keywords that the functions take as **options, which are also a config file's keys.
        "keywords": {
            kind.__name__: {item.name: repr(item.default) for item in dataclasses.fields(kind)}
            for kind in (Options, SimulateOptions)
        },
    }
