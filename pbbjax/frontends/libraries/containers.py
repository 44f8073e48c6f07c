"""The methods of lists, dicts and strings. Most only move values, and so need not know them."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from pbbjax.frontends.libraries.builtin import folded, in_order
from pbbjax.frontends.merging import Either, View
from pbbjax.frontends.paths import Level
from pbbjax.frontends.rules import Walker, rule


def _written(name: str, walker: Walker, target: Any, *args: Any) -> Any:
    walker.trace.paths.touch(target)
    return walker.moved(getattr(type(target), name), target, *args)


for _name in ("list.append", "list.clear", "list.reverse", "deque.append", "deque.appendleft"):
    rule(_name, raw=True)(partial(_written, _name.partition(".")[2]))


@rule("list.extend", raw=True)
def _extend(walker: Walker, target: list[Any], iterable: Any) -> None:
    for item in walker.items(list(target) if iterable is target else iterable):
        _written("append", walker, target, item)


@rule("list.copy dict.copy", raw=True)
def _copy(walker: Walker, target: Any) -> Any:
    made, disordered = walker.trace.paths.born(target.copy()), walker.trace.merger.disordered
    if id(target) in disordered:
        disordered[id(made)] = made
    return made


@rule("list.sort", raw=True)
def _sort(walker: Walker, target: list[Any], **options: Any) -> None:
    items = list(walker.items(in_order(walker, target, **options)))
    walker.trace.paths.touch(target)
    target[:] = items


@rule("list.index", raw=True)
def _index(walker: Walker, items: list[Any], value: Any, *limits: Any) -> Any:
    if limits or not walker.is_unknown((items, value)):
        return NotImplemented

    def test(pair: Any, scope: Level) -> None:
        def found() -> None:
            raise walker.trace.paths.leave(scope, pair[0])

        walker.trace.branch(walker.truth(walker.contains([pair[1]], value)), found, lambda: None)

    def missing() -> None:
        raise walker.trace.paths.throw(ValueError("the value is not in the list"))

    return walker.loop(walker.call(enumerate, [items]), test, missing)


@rule("list.count", raw=True)
def _count(walker: Walker, items: list[Any], value: Any) -> Any:
    return folded(
        walker, items, 0, lambda n, x: walker.operate("add", n, walker.contains([x], value))
    )


@rule("dict.get", raw=True)
def _get(walker: Walker, target: dict[Any, Any], key: Any, default: Any = None) -> Any:
    def entry(known: Any) -> Any:
        value = walker.moved(dict.get, target, known, default)
        return walker.if_present(value, lambda present: present, default)

    return walker.each_option(key, lambda option: walker.keyed(target, option, entry))


@rule("dict.setdefault", raw=True)
def _setdefault(walker: Walker, target: dict[Any, Any], key: Any, default: Any = None) -> Any:
    holds = walker.truth(walker.contains(target, key))
    walker.trace.branch(holds, lambda: None, partial(walker.set_item, target, key, default))
    return walker.item(target, key)


def _view(name: str, walker: Walker, target: dict[Any, Any]) -> View:
    return View(target, name)


for _name in ("keys", "values", "items"):
    rule(f"dict.{_name}", raw=True)(partial(_view, _name))


def _pairs(walker: Walker, source: Any) -> Iterator[Any]:
    if type(source) is Either:
        return walker.items(walker.each_option(source, lambda x: list(_pairs(walker, x))))
    is_mapping = hasattr(source, "keys")
    return walker.items(
        walker.call(walker.attribute(source, "items"), ()) if is_mapping else source
    )


@rule("dict.update", raw=True)
def _update(walker: Walker, target: dict[Any, Any], source: Any = (), /, **more: Any) -> None:
    def put(pair: Any, _: Any = None) -> None:
        walker.set_item(target, *walker.items(pair))

    walker.loop([*_pairs(walker, source), *more.items()], put)


@rule("builtins.dict", raw=True)
def _dict(walker: Walker, source: Any = (), /, **more: Any) -> dict[Any, Any]:
    _update(walker, made := walker.trace.paths.born({}), source, **more)
    return made


@rule("str.format", raw=True)
def _format(walker: Walker, text: str, /, *args: Any, **options: Any) -> Any:
    return walker.text(text.format, *args, **options)


@rule("str.join", raw=True)
def _join(walker: Walker, text: str, parts: Any) -> Any:
    return walker.text(text.join, list(walker.items(parts)))
