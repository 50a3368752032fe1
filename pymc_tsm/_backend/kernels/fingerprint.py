"""A digest of everything that Numba compiles into a function, and of nothing else.

It is read from the live objects, as Numba reads them, so comments, docstrings and line numbers do
not count, and it is the same in every process.
"""

import dis
import hashlib
import inspect
import sys
from collections.abc import Iterator
from enum import Enum
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic
from numba.core.typing.templates import builtin_registry

# What these define is known by its name, because the cache's key holds their versions.
_LIBRARIES = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names}
_SCALARS = (type(None), type(...), bool, int, float, complex, str, bytes, slice, range)
_LOAD_GLOBAL, _IMPORT_NAME = dis.opmap["LOAD_GLOBAL"], dis.opmap["IMPORT_NAME"]

#: A piece of code as text, and the functions, classes and tables that the text refers to.
_Description = tuple[str, list[Any]]
_FIRST_SEEN: dict[Any, _Description] = {}


class ByType(dict[type, Any]):
    """A table from which an overload picks a function by the type of an argument.

    A fingerprint covers only the entries of the types that the compiled function can meet.
    """


class _UnknownError(Exception):
    """The compiled code depends on something that cannot be described."""


def fingerprint(*values: Any) -> str | None:
    """Return a digest of some compiled functions, types and constants, and of all that they reach.

    It is None if they reach something that cannot be described, or that has changed since it was
    last described: Numba may still hold code that it compiled from the old value.
    """
    try:
        return hashlib.sha256("\n".join(_walk(values)).encode()).hexdigest()
    except _UnknownError:
        return None


def _walk(values: tuple[Any, ...]) -> Iterator[str]:
    """Yield a line for each function, class and table entry that can be reached from `values`."""
    reached: list[Any] = []
    places: dict[int, int] = {}

    def line(text: str, links: list[Any]) -> str:
        for link in links:
            if places.setdefault(id(link), len(reached)) == len(reached):
                reached.append(link)
        return f"{text}{[places[id(link)] for link in links]}"

    yield line(*_describe_value(values))
    tables: list[ByType] = []
    classes: list[type] = []
    for node in reached:  # The list grows as it is read.
        if isinstance(node, ByType):
            tables.append(node)
            entries = [(node, each) for each in classes]
        else:
            yield line(*_unchanged(node, _describe_node(node)))
            if not isinstance(node, type):
                continue
            classes.append(node)
            entries = [(table, node) for table in tables]
        for table, key in entries:
            if key in table:
                yield line(*_unchanged((id(table), key), _describe_value((table, key, table[key]))))


def _unchanged(key: Any, description: _Description) -> _Description:
    text, links = _FIRST_SEEN.setdefault(key, description)
    if text != description[0] or any(
        a is not b for a, b in zip(links, description[1], strict=True)
    ):
        raise _UnknownError
    return description


def _describe_value(value: Any, attributes: tuple[str, ...] = ()) -> _Description:
    links: list[Any] = []
    return _text(value, links, attributes), links


def _describe_node(node: Any) -> _Description:
    if isinstance(node, Dispatcher):
        return _describe_value((node.py_func, node.targetoptions, node.locals))
    if isinstance(node, _Intrinsic):
        return _describe_value((node._defn, node._ctor_kwargs))
    name = f"{node.__module__}:{node.__qualname__}"
    if isinstance(node, type):
        if issubclass(node, Enum):
            return _describe_value((name, {each.name: each.value for each in node}))
        if (fields := getattr(node, "_fields", None)) is None:
            raise _UnknownError
        return _describe_value((name, fields, getattr(node, "_field_defaults", None)))
    digest, loaded, attributes = _read_code(node.__code__, node.__doc__)
    scope = node.__globals__
    try:
        closure = [cell.cell_contents for cell in node.__closure__ or ()]
    except ValueError:
        raise _UnknownError from None
    used = {each: scope[each] for each in loaded if each in scope}
    defaults = node.__defaults__, node.__kwdefaults__
    return _describe_value((name, digest, used, closure, defaults, _overloads(node)), attributes)


def _overloads(function: FunctionType) -> list[Any]:
    """Return the implementations that ``@overload`` has given a Python function."""
    return [
        (template._overload_func, template._jit_options)
        for numba_type in _registered(len(builtin_registry.globals)).get(id(function), ())
        for template in numba_type.templates
        if hasattr(template, "_overload_func")
    ]


@cache
def _registered(count: int) -> dict[int, list[Any]]:
    """Index the first `count` of Numba's typed functions. Its list of them only grows."""
    index: dict[int, list[Any]] = {}
    for function, numba_type in builtin_registry.globals[:count]:
        if isinstance(function, FunctionType) and isinstance(numba_type, types.Function):
            index.setdefault(id(function), []).append(numba_type)
    return index


@cache
def _read_code(code: CodeType, doc: str | None) -> tuple[str, tuple[str, ...], tuple[str, ...]]:
    """Return a digest of some bytecode, the globals that it loads, and every name that it uses."""
    loaded, names, constants = [], [*code.co_names], []
    raw, high, is_doc_used = code.co_code, 0, False
    # This is many times faster than dis.get_instructions.
    for operation, low in zip(raw[::2], raw[1::2], strict=True):
        argument = high | low
        high = argument << 8 if operation == dis.EXTENDED_ARG else 0
        if operation == _LOAD_GLOBAL:
            loaded.append(code.co_names[argument >> 1])
        elif operation == _IMPORT_NAME and not _is_library(code.co_names[argument]):
            raise _UnknownError
        elif not argument and operation and operation in dis.hasconst:
            is_doc_used = True
    for place, constant in enumerate(code.co_consts):
        if isinstance(constant, CodeType):
            constant, inner_loaded, inner_names = _read_code(constant, None)
            loaded += inner_loaded
            names += inner_names
        is_doc = place == 0 and constant == doc and not is_doc_used
        constants.append(None if is_doc else constant)
    arguments = code.co_argcount, code.co_kwonlyargcount, code.co_flags, code.co_varnames
    parts = raw, code.co_exceptiontable, code.co_names, code.co_freevars, arguments
    digest = hashlib.sha256(f"{parts}{_text(constants, [], ())}".encode()).hexdigest()
    return digest, tuple(dict.fromkeys(loaded)), tuple(dict.fromkeys(names))


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _text(value: Any, links: list[Any], attributes: tuple[str, ...]) -> str:
    """Return a value as text, and add to `links` whatever has a description of its own.

    Of a module, only the given `attributes` count.
    """
    if type(value) in _SCALARS:
        return repr(value)
    if isinstance(value, Enum):
        return _text((type(value), value.name), links, attributes)
    if isinstance(value, ByType | Dispatcher | _Intrinsic):
        links.append(value)
        return "@"
    if isinstance(value, tuple | list):
        items = ",".join([_text(item, links, attributes) for item in value])
        return f"{_text(type(value), links, ()) if hasattr(value, '_fields') else ''}({items})"
    if isinstance(value, dict):
        return _text([*value.items()], links, attributes)
    if isinstance(value, set | frozenset):
        return _text(sorted(value, key=repr), links, attributes)
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        content = hashlib.sha256(value.tobytes()).hexdigest()
        return f"{type(value).__name__}{value.dtype.descr}{value.shape}{value.strides}{content}"
    if isinstance(value, types.Type):
        return _type_text(value, links)
    if isinstance(value, ModuleType):
        if _is_library(value.__name__):
            return value.__name__
        scope = vars(value)
        # A submodule is read without its own name, so that modules which import each other end.
        return value.__name__ + "".join(
            f".{name}={_text(scope[name], links, tuple(a for a in attributes if a != name))}"
            for name in attributes
            if name in scope
        )
    if isinstance(value, np.dtype | np.ufunc | ir.Type):
        return str(value)
    if _is_library(getattr(value, "__module__", None)) and hasattr(value, "__qualname__"):
        return f"{value.__module__}:{value.__qualname__}"
    if isinstance(value, FunctionType | type):
        links.append(value)
        return "@"
    raise _UnknownError


@cache
def _source_digest(module: str) -> str:
    try:
        return hashlib.sha256(inspect.getsource(sys.modules[module]).encode()).hexdigest()
    except (OSError, TypeError):
        raise _UnknownError from None


def _type_text(numba_type: Any, links: list[Any]) -> str:
    """Return a Numba type as text. Its own name does not say which class a named tuple has."""
    if isinstance(numba_type, types.Dispatcher):
        raise _UnknownError
    if not _is_library(module := type(numba_type).__module__):
        # The operators of a type of our own are registered with Numba, and no code refers to them.
        return f"{numba_type}{_source_digest(module)}"
    members = [*numba_type] if isinstance(numba_type, types.BaseTuple) else []
    if isinstance(numba_type, types.BaseNamedTuple):
        members.append(numba_type.instance_class)
    return f"{numba_type}{_text(members, links, ())}"
