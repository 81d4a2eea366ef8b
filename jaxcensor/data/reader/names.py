"""The usual column names, and the role that each suggests."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

UNITS = frozenset(
    """s sec secs second seconds ms min mins minute minutes h hr hrs hour hours d day days wk wks week weeks
    mo mos month months y yr yrs year years cycle cycles kcycles km mi mile miles""".split()  # noqa: SIM905
)

_BOUND = ("{}", "{}bound", "{}limit", "{}time", "time{}", "t{}", "{}end", "{}endpoint", "{}interval")
_USUAL = {
    "lower": " ".join(form.format(side) for form in _BOUND for side in ("lower", "left"))
    + " lb tl ltime intervalstart lastinspection lastinspected lastgood lastok lastnegative",
    "upper": " ".join(form.format(side) for form in _BOUND for side in ("upper", "right"))
    + " ub tr tu rtime utime intervalend firstpositive",
    "time": """time times duration durations lifetime lifetimes survivaltime survtime stime futime followup
        followuptime failuretime failtime timetofailure ttf eventtime timetoevent tte tstop exittime exitage
        ageatexit observedtime timetofs stateendtime operatingtime runtime""",
    "event": """event events status failed failure fail dead death died delta observed eventobserved fs
        fors statefors isfailed isfailure isevent eventstatus eventindicator failurestatus vitalstatus
        fustat""",
    "censored": """censored censor cens censoring iscensored rightcensored censorstatus censoringstatus
        censoringindicator cnsr suspended suspension alive survived running""",
    "count": "count counts n freq frequency qty quantity nunits numberofunits numunits numberinstate",
    "entry": """entry entrytime entryage ageatentry truncation truncationtime lefttruncation lefttrunc trunc
        ltrunc delayedentry tstart""",
    "start_date": """start startdate datestart starttime started begin begindate installed installdate
        installationdate dateinstalled inservicedate commissioned entrydate""",
    "end_date": """end enddate dateend endtime ended stop stopdate stoptime exit exitdate removed removaldate
        dateremoved failuredate lastseen""",
}
_ROLES = {name: role for role, names in _USUAL.items() for name in names.split()}

# Names that take a role only when no usual name does.
_FALLBACK = {
    **dict.fromkeys(("l", "lo", "low", "from", "time1", "t1"), "lower"),
    **dict.fromkeys(("r", "u", "hi", "high", "to", "time2", "t2"), "upper"),
    **dict.fromkeys(("t", "life", "survival", "interval", "mileage", "age"), "time"),
    **dict.fromkeys((unit for unit in UNITS if len(unit) > 2 and unit not in ("year", "month")), "time"),
    **dict.fromkeys(("e", "state"), "event"),
}

# Words that make a longer name resemble a role.
_HINTS = {
    "count": """count counts n num number freq frequency qty quantity weight weights units failures deaths
        multiplicity cases tested inspected""",
    "entry": "entry enter entered truncation truncated trunc delayed",
    "event": """status event failed failure fail dead death died censored censor cens censoring suspended
        alive outcome""",
}
_LABELS = frozenset({"id", "serial", "part", "lot", "batch", "row", "patient", "subject", "kg", "lb", "lbs"})


def words(name: str) -> list[str]:
    """The words of a name, in lower case: "startDate (UTC)" gives start, date, utc."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.casefold())


def fold(name: str) -> str:
    """A name without letter case or surrounding space."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


@lru_cache(maxsize=4096)
def usual_role(name: str) -> tuple[str | None, bool]:
    """The role that a name suggests, if any, and whether it is only a fallback."""
    parts = words(re.sub(r"\(.*?\)|\[.*?\]", " ", name[:200])) or words(name[:200])
    whole = "".join(parts)
    if len(parts) > 1 and parts[-1] in UNITS and whole not in _ROLES:
        # "time_days" is a time, but "failure_hours" is no status and "n_cycles" no count.
        stem = "".join(parts[:-2] if parts[-2] == "in" else parts[:-1])
        if _ROLES.get(stem) in ("lower", "upper", "time", "entry", "start_date", "end_date"):
            return _ROLES[stem], False
        return _FALLBACK.get(stem), True
    if whole in _ROLES:
        return _ROLES[whole], False
    if len(parts) > 1 and parts[0] in UNITS and "".join(parts[1:]) in ("tofailure", "toevent"):
        return "time", False
    return _FALLBACK.get(whole), True


def resembles(name: str) -> list[str]:
    """Which of count, entry and event a name could stand for."""
    parts = set(words(name))
    role = None if usual_role(name)[1] else usual_role(name)[0]
    usual = {"censored": "event", "start_date": "entry"}.get(role or "", role)
    if parts & _LABELS or re.search(r" (number|num)$", " ".join(words(name))):
        return []
    return [kind for kind, hints in _HINTS.items() if kind == usual or parts.intersection(hints.split())]
