"""The public names and signatures as plain data, and what a change to them breaks.

Objects are imported by their public paths and inspected alive, so it does not matter where one is
defined, whether it is inherited or loaded lazily, or how a default is spelt. griffe then judges
the differences.
"""

import ast
import dataclasses
import enum
import importlib
import inspect
import re
import textwrap
import typing

import griffe

# Special methods that build an object, or that every object has in some form.
_MACHINERY = re.compile(
    "__(init|new|post_init|check_init|init_subclass|subclasshook|annotate.*"
    "|repr|eq|hash|setattr|delattr|getnewargs|replace)__"
)


def surface(names):
    """Describe these names, by module. Those that cannot be imported are left out."""
    found = {}
    for path, wanted in names.items():
        module = importlib.import_module(path)
        found[path] = {
            name: describe(getattr(module, name)) for name in wanted if hasattr(module, name)
        }
    return found


def describe(item):
    if inspect.isclass(item):
        return {"members": _members(item), "abstract": sorted(_abstract(item))}
    if typing.get_origin(item) is typing.Literal:
        return {"values": list(typing.get_args(item))}
    if isinstance(item, tuple):
        return {"values": list(item)}
    if callable(item):
        return {"parameters": _parameters(item)}
    return {}


def breakages(old, new):
    """A line for each difference of two surfaces that could break a program."""
    lines = [
        f"{found.obj.path.removeprefix('api.')}: {found.kind.value}{_parameter_of(found)}"
        for found in griffe.find_breaking_changes(_tree(old), _tree(new))
    ]
    for path, names in old.items():
        lines += _beyond_griffe(path, names, new.get(path, {}))
    return sorted(set(lines))


def _abstract(kind):
    return getattr(kind, "__abstractmethods__", ())


def _members(kind):
    # Methods of tuple, str or equinox.Module are not this project's to keep.
    package = kind.__module__.partition(".")[0]
    bases = [base for base in kind.__mro__ if base.__module__.partition(".")[0] == package]
    fields = [field.name for field in dataclasses.fields(kind)] if _is_dataclass(kind) else []
    fields += [name for base in bases for name in _assigned_by_init(base)]
    members = {name: {} for name in fields if not name.startswith("_")}
    for name in {name for base in bases for name in vars(base)} - set(members):
        if _MACHINERY.fullmatch(name):
            continue
        raw = inspect.getattr_static(kind, name)
        if name.startswith("_") and not (name.endswith("__") and inspect.isfunction(raw)):
            continue
        if isinstance(raw, classmethod | staticmethod):
            members[name] = {"parameters": _parameters(getattr(kind, name)), "on_class": True}
        elif callable(raw):
            members[name] = {"parameters": _parameters(getattr(kind, name))[1:]}
        else:
            members[name] = {}
    if issubclass(kind, enum.Enum):
        members |= {member.name: {"values": [member.value]} for member in kind}
    elif not issubclass(kind, BaseException) and not getattr(kind, "_is_protocol", False):
        members["__init__"] = {"parameters": _parameters(kind)}
    return dict(sorted(members.items()))


def _is_dataclass(kind):
    return inspect.isclass(kind) and dataclasses.is_dataclass(kind)


def _assigned_by_init(kind):
    """The attributes that only instances have."""
    if _is_dataclass(kind) or "__init__" not in vars(kind):
        return []
    tree = ast.parse(textwrap.dedent(inspect.getsource(kind.__init__)))
    return [
        node.attr
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and getattr(node.value, "id", None) == "self"
    ]


def _parameters(function):
    """The name, kind and default of each; None for no default."""
    fields = dataclasses.fields(function) if _is_dataclass(function) else ()
    factories = {field.name: field.default_factory for field in fields}
    rows = []
    for name, parameter in inspect.signature(function).parameters.items():
        default = parameter.default
        if repr(default) == "<factory>":
            default = factories[name]()
        rows.append(
            [
                name,
                parameter.kind.name.lower(),
                None if default is parameter.empty else _text(default),
            ]
        )
    return [row for row in rows if not row[0].startswith("_")]


def _text(value):
    """A default, without addresses, homes, or fields that are at their own defaults."""
    if inspect.isroutine(value) or inspect.isclass(value):
        return value.__name__
    if dataclasses.is_dataclass(value):
        changed = [
            f"{field.name}={_text(getattr(value, field.name))}"
            for field in dataclasses.fields(value)
            if _text(getattr(value, field.name)) != _text(field.default)
        ]
        return f"{type(value).__name__}({', '.join(changed)})"
    return repr(value)


def _tree(modules):
    root = griffe.Module("api")
    for path, names in modules.items():
        _adopt(root, griffe.Module(path), names)
    return root


def _adopt(parent, child, members):
    child.public, child.parent = True, parent
    parent.members[child.name] = child
    for name, entry in members.items():
        _adopt(child, _node(name, entry), entry.get("members", {}))


def _node(name, entry):
    if "members" in entry:
        return griffe.Class(name)
    if "parameters" not in entry:
        return griffe.Attribute(name)
    parameters = [
        # griffe takes *args and **kwargs for required unless they have a default.
        griffe.Parameter(
            key,
            kind=griffe.ParameterKind[kind],
            default="()" if kind.startswith("var_") else default,
        )
        for key, kind, default in entry["parameters"]
    ]
    return griffe.Function(name, parameters=griffe.Parameters(*parameters))


def _parameter_of(found):
    for value in (found.old_value, found.new_value):
        if isinstance(value, griffe.Parameter):
            return f" ({value.name})"
    return ""


def _beyond_griffe(path, old, new):
    for name in old.keys() & new.keys():
        was, now, place = old[name], new[name], f"{path}.{name}"
        for value in was.get("values", ()):
            if value not in now.get("values", ()):
                yield f"{place}: Value was removed ({value})"
        for method in set(now.get("abstract", ())) - set(was.get("abstract", ())):
            yield f"{place}: Subclasses must now define a method ({method})"
        if was.get("on_class") and not now.get("on_class"):
            yield f"{place}: Method now needs an instance"
        # griffe lets **kwargs stand for any parameter, whose default would then go unguarded.
        named = {row[0] for row in now.get("parameters", ())}
        for key, kind, _ in was.get("parameters", ()):
            if key not in named and not kind.startswith("var_"):
                yield f"{place}: Parameter was removed ({key})"
        yield from _beyond_griffe(place, was.get("members", {}), now.get("members", {}))
