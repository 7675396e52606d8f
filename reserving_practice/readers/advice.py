"""Ask the user only what they can answer: every choice in a message has been tried on the file.

A reader that cannot go ahead raises a `Question` with the options that might settle it. The reader
is then run again with each of them, and with whatever it asks next, and the message keeps those
that lead to a result.

If a release went ahead with one of those answers, the question names it as `assumed`. The file is
then read so, and the message is a warning.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from reserving_lib._checks import refusal, warn

Result = TypeVar("Result")
Options = dict[str, object]
Choices = Mapping[str, Sequence[object]]

_MOST_LISTED = 96  # This is enough for every country, or for a lifetime of years.


_MOST_TRIALS = 1500  # More would keep the user waiting for an error message.

_LAST_RESORT = "; pass cells= to say where the table is, or a frame of the table alone"


def _spelt(name: str, value: object) -> str:
    return f'{name}="{value}"' if isinstance(value, str) else f"{name}={value}"


def as_options(choices: Choices) -> str:
    """Such as: pass unit="percent" or unit="decimal"."""
    *others, last = [_spelt(name, value) for name, values in choices.items() for value in values]
    return f"pass {', '.join(others)} or {last}" if others else f"pass {last}"


def as_lists(choices: Choices) -> str:
    """Such as: choose with sex= one of 'male', 'female'; year= one of '2018', '2019'."""
    lists = (f"{name}= one of {', '.join(map(repr, x))}" for name, x in choices.items())
    return "choose with " + "; ".join(lists)


def as_one_list(choices: Choices) -> str:
    (values,) = choices.values()
    return "leave it out" if None in values else f"choose from {', '.join(map(repr, values))}"


class Question(ValueError):
    """A `problem` that one of the `choices` of options may settle.

    Attributes
    ----------
    cells : the sentence that shows what the reader stumbled on.
    phrase : how to word the choices that work.
    is_fault : whether the problem is the whole story if none works. Otherwise their failure is.
    assumed : the options to go ahead with, if the problem is only a doubt.
    """

    def __init__(
        self,
        problem: str,
        choices: Choices,
        cells: str = "",
        *,
        phrase: Callable[[Choices], str] = as_options,
        is_fault: bool = False,
        assumed: Mapping[str, object] | None = None,
    ) -> None:
        super().__init__(problem + _LAST_RESORT + cells)
        self.problem = problem
        self.choices = choices
        self.cells = cells
        self.phrase = phrase
        self.is_fault = is_fault
        self.assumed = dict(assumed or {})


def advised(file_name: str, read: Callable[..., Result], /, **options: object) -> Result:
    """`read(**options)`. A question becomes an error or a warning, with the answers that work."""
    try:
        return read(**options)
    except Question as question:
        message = _Trials(read).message(question, options)
        assumed = question.assumed
        given = [name for name in question.choices if options.get(name) is not None]
    if options | assumed == options:
        raise refusal(given[0] if given else "", message)
    result = advised(file_name, read, **options | assumed)
    taken = ", ".join(_spelt(name, value) for name, value in assumed.items())
    warn(f"{file_name} is read with {taken}, although {message}")
    return result


def leads_to_a_result(read: Callable[..., object], **options: object) -> bool:
    return _Trials(read).failure(options) is None


class _Trials:
    def __init__(self, read: Callable[..., object]) -> None:
        self._read = read
        self._failures: dict[str, str | None] = {}

    def message(self, question: Question, options: Options) -> str:
        working: dict[str, list[object]] = {}
        failures = []
        counts = ""
        for name, values in question.choices.items():
            for value in _some(values, _MOST_LISTED):
                if value == options.get(name):
                    continue
                if failure := self.failure(options | {name: value}):
                    failures.append(failure)
                else:
                    working.setdefault(name, []).append(value)
            if len(values) > _MOST_LISTED and name in working:
                counts += f" (the first and last of {len(values):,} for {name}=)"
        if working:
            return f"{question.problem}; {question.phrase(working)}{counts}{question.cells}"
        if failures and not question.is_fault:
            return f"{question.problem}, and none of the choices can be read: {failures[0]}"
        return str(question)

    def failure(self, options: Options) -> str | None:
        """Why these options lead nowhere, whatever is answered next; or None if they lead on."""
        key = repr(sorted(options.items()))
        if key not in self._failures:
            self._failures[key] = "there are too many choices to try"
            if len(self._failures) <= _MOST_TRIALS:
                self._failures[key] = self._tried(options)
        return self._failures[key]

    def _tried(self, options: Options) -> str | None:
        try:
            with warnings.catch_warnings(action="ignore"):
                self._read(**options)
        except Question as question:
            return self._followed(question, options)
        except ValueError as error:
            return str(error)
        return None

    def _followed(self, question: Question, options: Options) -> str | None:
        """An answer may only add to the options so far: to undo one would be no progress."""
        failures = []
        most_followed = 24  # Of the choices of a later question.
        for name, values in question.choices.items():
            can_refine = options.get(name) is None or question.phrase is as_lists
            if not can_refine:
                continue
            for value in _some(values, most_followed):
                if value == options.get(name):
                    continue
                failure = self.failure(options | {name: value})
                if failure is None:
                    return None
                failures.append(failure)
        return failures[0] if failures and not question.is_fault else str(question)


def _some(values: Sequence[object], most: int) -> Sequence[object]:
    at_each_end = 6  # Of a longer list, only the first and the last few are tried.
    return values if len(values) <= most else [*values[:at_each_end], *values[-at_each_end:]]
