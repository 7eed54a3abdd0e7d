"""What the name of a column says that it holds."""

import re

_CLOCKS = {"t", "time", "times", "zeit", "temps", "tiempo", "tempo", "timestamp", "datetime"}
_SOLVER_CLOCK = re.compile(r"(flow|cur|current|physical|sim|simulation|solution|total)time")
_CLOCK_WITH_UNIT = re.compile(r"(t|time)[ _/](in )?(s|ms|sec|seconds)|t\*", re.IGNORECASE)
_COUNTER = re.compile(
    r"[ni]?(time|inner|outer|int|ext)?(step|iter|iteration)s?(no|number)?"
    r"|it|n|i|index|idx|row|frame|sample|cycle|unnamed\d*|indexlevel\d*|"
)
_BOOKKEEPING = re.compile(r"dt|deltat(ime)?|timestep(size)?|(cpu|wall|clock|execution)\w*time")


def plain(name: str) -> str:
    """In lower case, and with nothing but its letters and digits."""
    return re.sub(r"[\W_]", "", name).casefold()


def _bare(name: str) -> str:
    """Without its unit, or the name that STAR-CCM+ repeats after a colon."""
    return plain(re.sub(r"[\[(].*[\])]|: [A-Z].*", "", name))


def is_clock(name: str) -> bool:
    """T is a temperature."""
    if _CLOCK_WITH_UNIT.fullmatch(name):
        return True
    return is_solver_clock(name) or (_bare(name) in _CLOCKS and not re.match(r"T\b", name))


def is_solver_clock(name: str) -> bool:
    """Beside one of these, a plain `Time` is that of the computer."""
    return bool(_SOLVER_CLOCK.fullmatch(_bare(name)))


def may_count(name: str) -> bool:
    """It does, if its values are whole numbers."""
    return bool(_COUNTER.fullmatch(_bare(name))) and not (name.strip() and not _bare(name))


def is_bookkeeping(name: str) -> bool:
    return bool(_BOOKKEEPING.fullmatch(_bare(name))) and "T" not in name[1:2]


def are_of_a_kind(first: str, second: str) -> bool:
    """As a1 and a2 are, or x and y; but not the names that programs give to any column."""
    stems = {re.sub(r"\d", "", _bare(name)) for name in (first, second)}
    generic = stems <= {"", "v", "var", "col", "column", "field"}
    return not generic and (len(stems) == 1 or stems <= set("xyz") or stems <= set("uvw"))
