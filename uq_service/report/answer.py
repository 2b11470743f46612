"""One answer of a run's opening."""

from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Answer:
    """Every text is ready to show, and empty where there is nothing to say."""

    #: The step that is quoted, and its method.
    step: str
    method: str
    #: `P(too_hot)`, or the step's name.
    title: str
    #: The event's condition, and which inputs it was asked of.
    context: str = ""
    #: The probability to quote, and its interval in words. Other answers have `sentences`.
    value: str = ""
    detail: str = ""
    #: Whether `value` is one number, and not a bound or a range.
    is_point: bool = False
    sentences: list[str] = field(default_factory=list)
    #: The sentences of the step's summary that the answer leaves out.
    rest: list[str]
    #: False if the answer should not be relied on as it stands.
    trusted: bool
    #: The worst of the `requirements`, each of which has a `verdict` and a `text`.
    verdict: str | None = None
    requirements: list[dict[str, str]] = field(default_factory=list)
    #: What must be read with the answer.
    cautions: list[str] = field(default_factory=list)
    #: Each has a `label` and a `text`: what it rests on, what drives it, what to do next.
    lines: list[dict[str, str]] = field(default_factory=list)
    #: How many warnings the quoted step gave.
    warnings: int


def labelled(texts: dict[str, str]) -> list[dict[str, str]]:
    return [{"label": label, "text": text} for label, text in texts.items() if text]
