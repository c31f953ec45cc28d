"""A report's sections, and within each a part for every question."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bids_fc.report.blocks import Blocks, Picture


@dataclass
class Question(Blocks):
    """One sentence, then the numbers, then the caveats, then figures and tables.

    Attributes
    ----------
    topic, scope : as the finding has them. Together they tell it from the section's others.
    notes : those warnings of its analysis that are not about every question.
    explored : what the explorer shows of it, from `explorer.packed`.
    """

    title: str
    topic: str
    scope: str
    sentence: str = ""
    verdict: str = ""
    numbers: Sequence[tuple[str, str]] = ()
    caveats: Sequence[str] = ()
    notes: Sequence[str] = ()
    explored: str = ""


@dataclass
class Section(Blocks):
    """One analysis. `findings` are the sentences that have no question of their own."""

    title: str
    findings: Sequence[str] = ()
    notes: Sequence[str] = ()
    failures: Sequence[str] = ()
    methods: str = ""
    name: str = ""
    atlases: Sequence[str] = ()
    questions: list[Question] = field(default_factory=list)

    def read_summary(self, summary: Mapping[str, Any]) -> None:
        """Take the text from a summary.json. One of an earlier release has only whole sentences."""
        self.methods, self.atlases = summary["Methods"], summary.get("Atlases", [])
        answers = summary.get("Answers") or [{}] * len(summary["Findings"])
        pairs = list(zip(summary["Findings"], answers, strict=True))
        self.findings = [sentence for sentence, answer in pairs if not answer.get("Topic")]
        asked = [answer for answer in answers if answer.get("Topic")]
        self.notes = [
            note
            for note in summary["Notes"]
            if sum(note in answer["Notes"] for answer in asked) in (0, len(asked))
        ]
        for answer in asked:
            question = self._add_question(answer["Topic"], answer["Scope"])
            question.sentence, question.verdict = answer["Sentence"], answer["Verdict"]
            question.numbers, question.caveats = answer["Numbers"], answer["Caveats"]
            question.notes = [note for note in answer["Notes"] if note not in self.notes]

    def question(self, topic: str, scope: str) -> Question:
        """Return a question's part. For results of an earlier release, make one."""
        for question in self.questions:
            if (question.topic, question.scope) == (topic, scope):
                return question
        question = self._add_question(topic, scope)
        if scope.endswith(topic):
            own = [sentence for sentence in self.findings if sentence.startswith(f"{scope}: ")]
            question.sentence = " ".join(own)
            self.findings = [sentence for sentence in self.findings if sentence not in own]
        return question

    def _add_question(self, topic: str, scope: str) -> Question:
        atlas = next((name for name in self.atlases if scope in (name, f"{name}, {topic}")), "")
        title = f"{topic} ({atlas})" if atlas and len(self.atlases) > 1 else topic
        self.questions.append(question := Question(title, topic, scope))
        return question

    @property
    def has_answers(self) -> bool:
        """Whether any finding is set out in parts. Those of earlier releases are not."""
        return any(question.verdict for question in self.questions)

    @property
    def shared_caveats(self) -> list[str]:
        """The caveats that several questions all have, which the list of findings gives once."""
        if len(self.questions) < 2:
            return []
        first, *others = self.questions
        return [text for text in first.caveats if all(text in each.caveats for each in others)]

    @property
    def pictures(self) -> list[Picture]:
        """Every figure, in the order of the page."""
        parts: list[Blocks] = [*self.questions, self]
        return [block for part in parts for block in part.blocks if isinstance(block, Picture)]
