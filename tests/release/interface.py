"""The public interface as lines of `name: promise`, and the record of it in interface.txt.

    python -m tests.release.interface

adds the new names that the manual documents. It keeps every line, and refuses a broken promise.
A promise is a signature, `= default`, `required`, or just `exists`.
"""

import ast
import dataclasses
import inspect
import re
import sys
import typing
from enum import Enum
from importlib import import_module
from pathlib import Path

import typer
from pydantic import BaseModel

import lifefolio as lf
from lifefolio.cli import app
from lifefolio.estimation.study.methods import METHODS
from lifefolio.replications import papers
from lifefolio.replications.result import Replication
from tests.docs.pages import documented_words

RECORD = Path(__file__).with_name("interface.txt")
EXISTS, REQUIRED = "exists", "required"
_CONNECTIVES = re.compile(r"^(lf|model|economy|study)\.| may be | is a | argument-\d+")


def current():
    """Return every promise that the package makes now."""
    promises = dict(_library())
    promises.update(_replications())
    promises.update(_keys("model", lf.Model))
    promises.update(_keys("economy", lf.Economy))
    for name, method in METHODS.items():
        promises.update(_keys(f"study.{name}", method.study_class()))
    promises.update(_command("lifefolio", typer.main.get_command(app)))
    return promises


def recorded():
    """Return each name's newest promise, which keeps its older ones."""
    lines = RECORD.read_text(encoding="utf-8").splitlines()
    return dict(line.split(": ", 1) for line in lines if not line.startswith("#"))


def broken(old, new):
    """Say how each script or file that was written for `old` could fail under `new`."""
    faults = []
    for name, promise in old.items():
        if name not in new:
            faults.append(f"{name} is gone")
        elif not _keeps(promise, new[name]):
            faults.append(f"{name} was {promise}, and is now {new[name]}")
    for name in new.keys() - old.keys():
        owner = name[: max(name.rfind("."), name.rfind(" "))]
        if new[name] == REQUIRED and owner in old:
            faults.append(f"{name} is new and required")
    return sorted(faults)


def _keeps(old, new):
    if old.startswith("(") and new.startswith("("):
        return _takes_every_call(_parsed(old), _parsed(new))
    return old == new or (old == REQUIRED and new.startswith("="))


class Signature(typing.NamedTuple):
    order: list  # of the arguments that may be given by position
    named: set  # the arguments that may be given by name
    defaults: dict  # None if required
    stars: tuple  # whether it takes *more and **more


def _parsed(signature):
    found = ast.parse(f"def _{signature}: pass").body[0].args
    order = found.posonlyargs + found.args
    values = [None] * (len(order) - len(found.defaults)) + found.defaults + found.kw_defaults
    pairs = zip(order + found.kwonlyargs, values, strict=True)
    return Signature(
        [each.arg for each in order],
        {each.arg for each in found.args + found.kwonlyargs},
        {each.arg: value and ast.unparse(value) for each, value in pairs},
        (found.vararg is not None, found.kwarg is not None),
    )


def _takes_every_call(old, new):
    added = new.defaults.keys() - old.defaults.keys()
    return (
        (new.order if old.stars[0] else new.order[: len(old.order)]) == old.order
        and old.named <= new.named
        and all(value in (None, new.defaults[name]) for name, value in old.defaults.items())
        and all(new.defaults[name] is not None for name in added)
        and all(now or not before for before, now in zip(old.stars, new.stars, strict=True))
    )


def _library():
    public = {f"lf.{name}": getattr(lf, name) for name in lf.__all__ if name != "estimation"}
    public |= {f"lf.estimation.{n}": getattr(lf.estimation, n) for n in lf.estimation.__all__}
    results = {name: _result(value) for name, value in public.items() if inspect.isfunction(value)}
    for name, value in public.items():
        if not inspect.isclass(value):
            yield name, _signature(value)
            result = results[name]
            if result is not None and result not in public.values():
                yield from _members(f"{name}()", result)
            continue
        # Users receive results and never build them, so their fields may grow.
        is_result = value in results.values() or issubclass(value, lf.estimation.Estimate)
        if issubclass(value, BaseModel):
            has_file = value in (lf.Model, lf.Economy)
            yield from [(name, EXISTS)] if has_file else _keys(name, value)
        elif is_result or issubclass(value, BaseException):
            yield name, EXISTS
        else:
            yield name, _signature(value)
        for base in value.__mro__[1:]:
            if base in public.values() or base in (ValueError, UserWarning):
                yield f"{name} is a {base.__name__}", EXISTS
        yield from _members(name, value)


def _replications():
    yield "papers.Options", _signature(papers.Options)
    yield "Replication.save", _signature(Replication.save, 1)
    for name in ("galvez", "czellar_garcia_le_grand", "semenov"):
        module = import_module(f"lifefolio.replications.{name}")
        yield f"{name}.replicate", _signature(module.replicate)
        yield f"{name}.Settings", _signature(module.Settings)


def _result(function):
    """Return the class of ours that a function returns, if there is one."""
    hint = function.__annotations__.get("return")
    hint = function.__globals__.get(hint) if isinstance(hint, str) else hint
    hint = typing.get_origin(hint) or hint
    return hint if inspect.isclass(hint) and _is_ours(hint) else None


def _is_ours(kind):
    return kind.__module__.startswith("lifefolio.")


def _members(owner, kind):
    ours = [base for base in kind.__mro__ if _is_ours(base)]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    if issubclass(kind, BaseModel):  # its fields are recorded as keys
        names -= {*kind.model_fields, *dir(BaseModel)}
    fields = {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else ()
    for name in names:
        if name.startswith("_") and name != "__call__":
            continue
        member = None if name in fields else inspect.getattr_static(kind, name, None)
        if isinstance(member, classmethod | staticmethod):
            yield f"{owner}.{name}", _signature(getattr(kind, name))
        else:
            yield f"{owner}.{name}", _signature(member, 1) if inspect.isfunction(member) else EXISTS


def _signature(function, skip=0):
    bare = [
        each.replace(
            annotation=each.empty,
            default=each.empty if each.default is each.empty else _plain(each.default),
        )
        for each in list(inspect.signature(function).parameters.values())[skip:]
    ]
    return str(inspect.Signature(bare))


def _plain(value):
    """Return a default in a form that prints the same in every process and release."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, list | tuple | range):
        return tuple(map(_plain, value))
    if isinstance(value, typing.Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, Path):
        return value.as_posix()
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return f"<{getattr(value, '__name__', type(value).__name__)}>"


def _keys(owner, table, above=()):
    yield owner, EXISTS
    for name, field in table.model_fields.items():
        key = f"{owner}.{field.alias or name}"
        options = list(_options(field.annotation))
        tables = [each for each in options if inspect.isclass(each) and issubclass(each, BaseModel)]
        for inner in tables:
            if inner is not table and inner not in above:
                kind = f"[{_kind(inner)}]" if len(tables) > 1 else ""
                yield from _keys(key + kind, inner, (*above, table))
        default = None if field.is_required() else field.get_default(call_default_factory=True)
        if isinstance(default, BaseModel):
            default = {}  # its own keys have the defaults
        yield key, REQUIRED if field.is_required() else f"= {_plain(default)!r}"
        for option in options:
            if isinstance(option, str):
                yield f"{key} may be {option!r}", EXISTS


def _kind(table):
    field = table.model_fields.get("kind")
    return table.__name__ if field is None or field.is_required() else field.default


def _options(hint):
    """Yield the types and literal values that an annotation is made of."""
    parts = typing.get_args(hint)
    if not parts:
        yield hint
    for part in parts[:1] if typing.get_origin(hint) is typing.Annotated else parts:
        yield from _options(part)


def _command(name, command):
    yield name, EXISTS
    place = 0
    for parameter in command.params:
        promise = REQUIRED if parameter.required else f"= {_plain(parameter.default)!r}"
        if parameter.param_type_name == "argument":
            place += 1
            yield f"{name} argument-{place}", promise
            continue
        first, *others = sorted(parameter.opts, key=len, reverse=True)
        yield f"{name} {first}", promise
        for other in (*others, *parameter.secondary_opts):
            yield f"{name} {other}", f"goes with {first}"
    for word, inner in getattr(command, "commands", {}).items():
        yield from _command(f"{name} {word}", inner)


def additions(old, new, documented):
    """Return the promises to add: those whose words are all among the `documented` ones.

    A recorded promise that has grown, such as a signature by a documented argument, is added again.
    """
    added = {}
    for name, promise in new.items():
        if promise == old.get(name):
            continue
        words = set(re.findall(r"[\w-]+", _CONNECTIVES.sub(" ", name)))
        if name in old:
            words = _arguments(promise) - _arguments(old[name])
        if words <= documented:
            added[name] = promise
    return added


def _arguments(promise):
    return set(_parsed(promise).defaults) if promise.startswith("(") else set()


def main(arguments):
    if arguments:
        sys.exit(__doc__)
    old, new = recorded(), current()
    if faults := broken(old, new):
        print(*faults, sep="\n")
        sys.exit("These would break users' scripts or files, so the record is unchanged.")
    added = additions(old, new, documented_words())
    head, *lines = RECORD.read_text(encoding="utf-8").splitlines(keepends=True)
    lines += [f"{name}: {promise}\n" for name, promise in added.items()]
    lines.sort(key=lambda line: line.split(": ", 1)[0])  # stable, so a name's newest line is last
    RECORD.write_text(head + "".join(lines), encoding="utf-8")
    for name in sorted(new.keys() - old.keys() - added.keys()):
        print(f"{name} is not in the manual, so it is not recorded.")
    print(f"{RECORD.name} gained {len(added):,} promises, and holds {len(lines):,}.")


if __name__ == "__main__":
    main(sys.argv[1:])
