"""Which columns of a table of runs are inputs and which outputs, where the user has not said."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from uq_service.errors import InputError
from uq_service.tables.columns import Column
from uq_service.tables.dependence import ranks, unexplained
from uq_service.tables.failure_codes import suspected_code
from uq_service.tables.names import folded
from uq_service.tables.table import Array, DataTable

# These match a name in lower case, with only its letters and digits.
_RUN = (
    r"(run|case|eval(uation)?|sample|trial|iter(ation)?|exp(eriment)?|test|sim(ulation)?|job|row"
    r"|design(point)?|dp|point|obs(ervation)?|record|reali[sz]ation|serial|std|specimen)"
)
_NUMBER = r"(id|no|nr|num(ber)?|index|idx|order|count(er)?)"
_COUNTER = re.compile(rf"{_RUN}{_NUMBER}?|name|id|no|nr|index|idx|counter|sn|s[lr]?no|unnamed\d+")
_NOTE = re.compile(
    r"(notes?|comments?|remarks?|descriptions?|observations?|memo|info|message|name|label|operator"
    r"|author|user|(checked|run|made)by|file(name)?|path|folder|dir(ectory)?|date(time)?|retain(ed)?"
    r"|bemerkung(en)?|kommentare?|notiz(en)?|remarques?|commentaires?|notas?|comentarios?"
    r"|unnamed|column)\d*"
)
_STATUS = re.compile(
    r"(run|solver|exit)?status|converged|success|failed|(exit|return|error)code|seed|timestamp|date"
)
_EFFORT = re.compile(
    r"(cpu|wall(clock)?|run|solver?|elapsed|exec(ution)?)time(s|sec)?|elapsed|(n|num)?iter(ation)?s?"
)
#: Dakota's default names for responses, and others that say as much.
_OUTPUT = re.compile(
    r"(responsefn|objfn|nln(in)?eqcon|leastsqterm|response|output|result|objective|qoi)\d*"
)
_NUMBERED_OUTPUT = re.compile(r"(y|f|g|out|obj|target)\d+")
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}")
_DATE_OR_TIME = re.compile(rf"{_DATE.pattern}|\d\d?:\d\d")
_FAILURE = re.compile(r"fail|diverg|crash|error|abort|time.?out|(not?|non|un).?converg", re.I)

_MOST_CATEGORIES = 50
#: With fewer rows, one column follows others by chance, and 1, 2, 3 are likely a sweep.
_FEWEST_ROWS = 10
# Shares of a column's variance that other columns leave unexplained.
_DEPENDENT, _DETERMINED, _TWIN = 0.5, 0.1, 0.002
#: A column that leaves less than this of the others' error has an effect of its own.
_HELPS = 0.8
#: Columns that leave this much of another's variance have little to do with it.
_UNRELATED = 0.8


class Roles:
    """Chooses among the columns that are not `taken`. What is in doubt joins the warnings."""

    def __init__(self, table: DataTable, taken: Sequence[str], categories: Collection[str]) -> None:
        self.table = table
        #: The columns that were passed over, and why.
        self.left_out: dict[str, str] = {}
        self._categories = {table.index(name) for name in categories}
        self._columns: dict[int, Column] = {}
        used = {table.index(name) for name in taken if name in table}
        self._free = [name for name in table.names if table.index(name) not in used]

    def column(self, name: str) -> Column:
        return self._columns.setdefault(self.table.index(name), Column(self.table, name))

    def unclaimed(self) -> dict[str, str]:
        """The columns that have no role yet, each with why it is no input; empty if it may be."""
        return {name: self._fault(name, "input") for name in self._free}

    def is_category(self, name: str) -> bool:
        """For an input: whether it was said to be one, or holds text that repeats."""
        column = self.column(name)
        return self.table.index(name) in self._categories or (
            column.holds == "text" and len(set(column.cells)) < len(column.cells)
        )

    def usable(self, role: str) -> list[str]:
        """The free columns that could be an input, or an output, unasked."""
        return [name for name in self._free if not self._fault(name, role)]

    def take(self, names: list[str]) -> list[str]:
        self._free = [name for name in self._free if name not in names]
        return names

    def outputs(self, *, last_only: bool) -> list[str]:
        """From the first that is named like one; else the last column of numbers, or all."""
        usable = self.usable("output")
        named = [name for name in usable if _OUTPUT.fullmatch(_key(name))]
        if named and (last_only or self._is_dakota()):
            start = usable.index(named[0])
            chosen = usable[start:] if start else named
        elif usable and last_only:
            last = self._last_result([name for name in usable if self._varies(name)] or usable)
            chosen = [self._meant(last)]
            self._question_first(chosen[0])
        else:
            chosen = usable
        if not chosen:
            # Where there is one, the refusal of a cell says more.
            for name in self._free[-1:]:
                self.column(name).numbers(missing=True)
            raise InputError("no column is left for the outputs. Add one.", file=self.table.file)
        return self.take(chosen)

    def inputs(self, outputs: Sequence[str], results: Sequence[Array]) -> list[str]:
        """The rest, given this table's `outputs`, and the `results` of the runs."""
        chosen = self.usable("input")
        for name in chosen:
            if why := self._is_output(name, outputs, chosen, results):
                self._leave_out(name, "looks like another output", why, "outputs")
        chosen = [name for name in chosen if name not in self.left_out]
        for name in list(chosen):
            if self._is_idle_counter(name, others := [n for n in chosen if n != name], results):
                self._leave_out(name, "counts the runs", "no output follows it", "inputs")
                chosen = others
        if not chosen:
            faults = [f"'{name}' {self._fault(name, 'input')}" for name in self._free]
            why = "".join(f"; {fault}" for fault in faults[:3] if not fault.endswith(" "))
            message = f"no column is left for the inputs{why}. Name them under `inputs`."
            raise InputError(message, file=self.table.file)
        for doubt in self.doubts(chosen, outputs, results):
            self.table.warn(f"{doubt} Name the `inputs` to settle it.")
        self._free = [name for name in self._free if name not in (*chosen, *self.left_out)]
        return chosen

    def leave_the_rest(self, role: str, results: Sequence[Array]) -> None:
        """Say why the remaining columns were not taken for an input or an output."""
        finished = np.isfinite(results).all(axis=0)
        for name in self._free:
            column = self.column(name)
            fault = self._fault(name, role) or "is not named like an output"
            self.left_out[name] = fault
            if column.holds != "text":
                continue
            if fault not in ("holds notes", "names the interface"):
                self.table.warn(f"Column '{name}' {fault} and was left out.")
            labels = Counter(np.array(column.cells, dtype=object)[finished])
            if failed := [label for label in labels if _FAILURE.search(label)]:
                self.table.warn(
                    f"Column '{name}' says '{failed[0][:40]}' in {labels[failed[0]]:,} of the rows "
                    "that count as results. If those runs failed, empty their outputs."
                )
            if fault == "names the interface" and len(labels) > 1:
                self.table.warn(
                    f"The runs come from {len(labels):,} of Dakota's interfaces, which may be "
                    f"different models. Keep the rows of one, or make '{name}' an input."
                )

    def _leave_out(self, name: str, fault: str, why: str, key: str) -> None:
        self.left_out[name] = fault
        self.table.warn(
            f"Column '{name}' {fault} ({why}) and was left out. To use it, name it under `{key}`."
        )

    def _fault(self, name: str, role: str) -> str:
        """Why the column cannot have that role unasked; empty if it can."""
        column, key = self.column(name), _key(name)
        if self.table.index(name) in self._categories:
            return "" if role == "input" else "holds categories"
        if column.holds == "nothing":
            return "is empty"
        if self._is_interface(name):
            return "names the interface"
        if self._is_counter(name):
            return "counts the runs"
        if _NOTE.fullmatch(key) and (column.holds == "text" or np.isnan(column.values).any()):
            return "holds notes"
        if _STATUS.fullmatch(key):
            return "holds notes"
        if column.holds == "numbers":
            return ""
        labels = set(column.cells)
        few = 1 < len(labels) <= min(_MOST_CATEGORIES, len(column.cells) // 2)
        if role == "output" or not few or any(map(_DATE_OR_TIME.match, labels)):
            return "holds text"
        return "holds text with gaps" if "" in labels else ""

    def _is_dakota(self) -> bool:
        opening = self.table.names[:2]
        return (self.table.separator == " " and opening[0].startswith("%")) or any(
            _key(name) == "evalid" or self._is_interface(name) for name in opening
        )

    def _is_interface(self, name: str) -> bool:
        at = self.table.index(name)
        marked = self.table.headers[0].startswith("%") or _key(self.table.headers[0]) == "evalid"
        named = marked and _key(name) in ("interface", "interfaceid")
        return at < 2 and (named or self.table.cells[at][0].strip() == "NO_ID")

    def _is_counter(self, name: str) -> bool:
        column, names = self.column(name), self.table.names
        if column.holds != "numbers" or self.table.unit(name) or (column.values % 1 > 0).any():
            return False
        if _key(name) == "evalid" or (
            name == names[0] and any(map(self._is_interface, names[1:2]))
        ):
            return True
        # Each of a few load cases comes up many times; a count may at most start again.
        distinct = np.unique(column.values)
        if not _COUNTER.fullmatch(_key(name)) or 2 * len(distinct) < len(column.values):
            return False
        # Further right, `ID` may be a diameter and `iter` a result.
        return name == names[0] or 2 * int(np.sum(np.diff(distinct) == 1)) >= len(distinct)

    def _counts_up(self, name: str) -> bool:
        """Whether it goes 1, 2, 3, perhaps with gaps where runs were struck out."""
        column = self.column(name)
        if column.holds != "numbers" or self.table.unit(name):
            return False
        values, steps = column.values, np.diff(column.values)
        if len(values) < _FEWEST_ROWS:
            unnamed = not self.table.named and name == self.table.names[0]
            return unnamed and values[0] in (0, 1) and bool((steps == 1).all())
        rising = (steps > 0).all() and not (values % 1).any()
        return bool(rising and 0 <= values[0] < _FEWEST_ROWS and np.median(steps) == 1)

    def _is_idle_counter(self, name: str, others: list[str], results: Sequence[Array]) -> bool:
        """Whether a column of 1, 2, 3 under any name counts runs. It may be a sweep."""
        if not self._counts_up(name):
            return False
        values = self.column(name).values
        if not (rest := [self._coded(other) for other in others if self._varies(other)]):
            return False
        errors = [(unexplained(y, [values, *rest]), unexplained(y, rest)) for y in results]
        if all(both + _TWIN**2 >= _HELPS * alone for both, alone in errors):
            return True
        self.table.warn(
            f"Column '{name}' goes up by 1 from row to row, and is taken for an input because the "
            "outputs follow it. If it only counts the runs, name the `inputs`."
        )
        return False

    def _is_output(
        self, name: str, outputs: Sequence[str], inputs: list[str], results: Sequence[Array]
    ) -> str:
        """Why the column is plainly an output, or nothing."""
        key, at = _key(name), self.table.index(name)
        if not outputs or name == inputs[0] or self.column(name).holds != "numbers":
            return ""
        first, earlier = min(map(self.table.index, outputs)), inputs[: inputs.index(name)]
        # Before the output, y1 may be a coordinate and f1 a force.
        if _OUTPUT.fullmatch(key) or (
            _is_sibling(name, outputs)
            and (first < at or self._unexplained(name, earlier) < _DEPENDENT)
        ):
            return "by its name"
        if self.table.index(inputs[0]) < first < at and self._is_dakota():
            return "Dakota writes its responses last"
        if not self._fails_with(name, outputs, results):
            return ""
        # Before the output, a single such row may be one that was never filled in.
        gaps = int(np.isnan(self.column(name).values).sum())
        if first > at and gaps == 1:
            raise InputError(
                f"column '{name}' has no value where '{outputs[0]}' has none, so it may be another "
                "output. Name the `outputs` and the `inputs`, or fill in that row.",
                file=self.table.file,
            )
        return "it fails in the same runs" if gaps or first < at else ""

    def _fails_with(self, name: str, outputs: Sequence[str], results: Sequence[Array]) -> bool:
        """Whether it holds the gaps or the code of an output's failed runs, and in no other run."""
        values = self.column(name).values
        for output, y in zip(outputs, results, strict=True):
            failed, suspect = np.isnan(y), suspected_code(y[:, None])
            failed = suspect[1] if suspect and not failed.any() else failed
            marks = self.column(output).values[failed]
            marked = np.isin(values, marks) | (np.isnan(values) & np.isnan(marks).any())
            if failed.any() and (marked == failed).all():
                return True
        return False

    def doubts(
        self, inputs: list[str], outputs: Sequence[str], results: Sequence[Array]
    ) -> Iterator[str]:
        """Name the inputs that may be outputs. With one of those, a fit looks better than it is."""
        if not outputs:
            return
        first = min(map(self.table.index, outputs))
        varying = [name for name in inputs if self._varies(name)]
        before = [name for name in varying if self.table.index(name) < first]
        after = [name for name in varying[len(before) :] if before and not self.is_category(name)]
        doubts = dict.fromkeys(after, "it stands after an output")
        for name in before[1:]:
            if not self.is_category(name) and self._fails_with(name, outputs, results):
                doubts[name] = "it holds the same code in the same runs"
            elif _is_sibling(name, outputs):
                doubts[name] = "it is named like one"
        while len(before) > 1 and len(self.table) >= _FEWEST_ROWS:
            if self.is_category(name := before.pop()):
                break
            if self._unexplained(name, before) < _DETERMINED:
                doubts[name] = "the columns before it nearly fix it"
            elif any(unexplained(y, [self._coded(name)]) < _TWIN for y in results):
                doubts[name] = "it alone nearly fixes an output"
            else:
                break
        for why in dict.fromkeys(doubts.values()):
            names = ", ".join(f"'{name}'" for name in inputs if doubts.get(name) == why)
            yield f"Taken for an input, but looks like another output, because {why}: {names}."

    def _last_result(self, usable: list[str]) -> str:
        """The last column, or the result before a solver's closing count, time or iterations."""
        kept = list(usable)
        while len(kept) > 2 and (_EFFORT.fullmatch(_key(kept[-1])) or self._counts_up(kept[-1])):
            kept.pop()
        if kept == usable or self._unexplained(kept[-1], self._before(kept[-1])) > _DEPENDENT:
            return usable[-1]
        for name in usable[len(kept) :]:
            self._leave_out(name, "describes the run", f"'{kept[-1]}' is the result", "outputs")
            self._free.remove(name)
        return kept[-1]

    def _question_first(self, output: str) -> None:
        """Some tables start with the result. Its last input then follows from the others too."""
        before = self._before(output)
        if len(before) < 2 or len(self.table) < _FEWEST_ROWS or self.is_category(before[0]):
            return
        first, *between = before
        if (
            self._unexplained(first, between) < _UNRELATED < self._unexplained(output, between)
            and self._unexplained(first, [*between, output]) < _DETERMINED
        ):
            self.table.warn(
                f"The last column, '{output}', is taken for the output, but the first, '{first}', "
                "looks more like one. Name the `outputs` to settle it."
            )

    def _before(self, output: str) -> list[str]:
        names = self._free[: self._free.index(output)]
        return [name for name in names if not self._fault(name, "input")]

    def _unexplained(self, name: str, others: list[str]) -> float:
        values, rest = self.column(name).values, list(map(self._coded, others))
        return min(unexplained(y, rest) for y in (values, ranks(values)))

    def _meant(self, output: str) -> str:
        """The output, unless it is an input before one that is oddly named or cannot be fitted."""
        later = self._free[self._free.index(output) + 1 :]
        if not later or self._unexplained(output, self._before(output)) <= _DEPENDENT:
            return output
        for name in later:
            column = self.column(name)
            # Such as `iter` or `success`. A true count rises, and follows the inputs of a grid.
            if (
                column.holds == "numbers"
                and len(np.unique(column.values)) > 2
                and (np.diff(column.values) < 0).any()
                and self._unexplained(name, self._before(name)) < _DETERMINED
            ):
                return name
        if passed := [name for name in later if self._may_be_meant(name)]:
            fault = self._fault(passed[0], "output") or "never changes"
            raise InputError(
                f"it is not clear what to fit: column '{passed[0]}' {fault}, and '{output}' "
                "before it does not look like a result. Name the `outputs`.",
                file=self.table.file,
            )
        return output

    def _may_be_meant(self, name: str) -> bool:
        column = self.column(name)
        if _NOTE.fullmatch(_key(name)) or self._is_counter(name):
            return False
        if _STATUS.fullmatch(_key(name)):
            return len(set(column.cells)) == 2
        if column.holds != "text":
            return True
        # Such as 3/4 or 1:20; a date is no result.
        figures = column.cells[0][:1].isdigit() and not _DATE.match(column.cells[0])
        return figures or 1 < len(set(column.cells)) < len(column.cells)

    def _coded(self, name: str) -> Array:
        column = self.column(name)
        if column.holds == "text":
            places = {cell: at for at, cell in enumerate(dict.fromkeys(column.cells))}
            return np.array([places[cell] for cell in column.cells], dtype=float)
        return column.values

    def _varies(self, name: str) -> bool:
        """A column with a cell that is no number may vary, and must not be passed over for it."""
        values = self._coded(name)
        return bool(np.isnan(values).any() or np.ptp(values))


def names_runs(header: str) -> bool:
    """Whether a column is called as one that numbers the runs would be."""
    return bool(_COUNTER.fullmatch(_key(header)))


def _is_sibling(name: str, outputs: Sequence[str]) -> bool:
    """As y1 is of y2."""
    family = _NUMBERED_OUTPUT.fullmatch(_key(name))
    return bool(family and any(re.fullmatch(rf"{family[1]}\d+", _key(each)) for each in outputs))


def _key(name: str) -> str:
    return re.sub(r"\W", "", folded(name))
