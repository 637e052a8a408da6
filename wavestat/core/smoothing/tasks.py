"""Letting many curves go through the default rule together.

Each curve has its own course: a sigma to find, perhaps a second fit, perhaps a noise to read. So
that course is written for one curve, as a generator that pauses wherever it needs a blend. Those
that have paused are then blended in stacks, and each carries on with its own answer.
"""

from __future__ import annotations

from collections.abc import Generator, Iterable
from itertools import islice
from typing import Any, TypeAlias, TypeVar

from wavestat.core.arrays import Progress
from wavestat.core.smoothing.blend import Blended
from wavestat.core.smoothing.default_rule import fit_bayes
from wavestat.core.smoothing.stack import Request, Stack, alike

T = TypeVar("T")
Task: TypeAlias = Generator[list[Request], list[Blended], T]


def run(task: Task[T], progress: Progress | None = None) -> T:
    """Answer a task's requests until it has its result."""
    answers: Any = None
    while True:
        try:
            requests = task.send(answers)
        except StopIteration as finished:
            return finished.value
        stacks, answers = alike(requests), [None] * len(requests)
        for numbers in progress(stacks, "Curves") if progress and len(stacks) > 1 else stacks:
            fit = fit_bayes(Stack.of([requests[number] for number in numbers]))
            for number, blended in zip(numbers, fit.by_curve(), strict=True):
                answers[number] = blended


def together(tasks: Iterable[Task[T]]) -> Task[list[T]]:
    """One task that takes all of these forward in step, and has a list of their results."""
    results: dict[int, T] = {}
    ready: Iterable[tuple[int, Task[T], Any]] = ((k, task, None) for k, task in enumerate(tasks))
    while True:
        paused = []
        for number, task, answer in ready:
            try:
                paused.append((number, task, task.send(answer)))
            except StopIteration as finished:
                results[number] = finished.value
        if not paused:
            return [results[number] for number in range(len(results))]
        answers = iter((yield [request for *_, asked in paused for request in asked]))
        ready = [(k, task, list(islice(answers, len(asked)))) for k, task, asked in paused]
