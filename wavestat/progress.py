"""Progress bars for work that may pass a few seconds."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from typing import Any, TypeVar, cast

from wavestat.core.arrays import Progress
from wavestat.core.errors import InputError

_DELAY = 2.0  # seconds, so that quick work shows nothing
_TICK = 0.25  # seconds
Method = TypeVar("Method", bound=Callable[..., Any])


def progress_bar(shown: bool) -> Progress:
    """A wrapper for a loop: (items, description) -> items."""
    if not isinstance(shown, bool):
        raise InputError(f"progress must be True or False, not {shown!r}.")

    def counted(items: Iterable[Any], description: str) -> Iterator[Any]:
        with _bar(desc=description, total=len(items) if isinstance(items, Sized) else None) as bar:
            for item in items:
                yield item
                bar.update()

    return counted if shown else lambda items, _: items


@contextmanager
def busy(shown: bool, description: str) -> Iterator[None]:
    """For work with no steps to count. It shows the time that has passed."""
    if shown:
        with _bar(desc=description, bar_format="{desc}: working [{elapsed}]"):
            yield
    else:
        yield


def shows_progress(description: str) -> Callable[[Method], Method]:
    """For a method of results, whose `_progress` is what their fit was told."""

    def decorate(method: Method) -> Method:
        @functools.wraps(method)
        def shown(self: Any, *args: Any, **kwargs: Any) -> Any:
            with busy(self._progress, description):
                return method(self, *args, **kwargs)

        return cast(Method, shown)

    return decorate


@contextmanager
def _bar(**settings: Any) -> Iterator[Any]:
    """tqdm draws only between steps, so a clock draws it during a long one."""
    from tqdm import tqdm

    is_done = threading.Event()
    with tqdm(delay=_DELAY, leave=False, miniters=0, unit=" steps", **settings) as bar:
        bar.dynamic_miniters = False

        def tick() -> None:
            while not is_done.wait(_TICK):
                bar.update(0)

        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield bar
        finally:
            is_done.set()
            clock.join()
