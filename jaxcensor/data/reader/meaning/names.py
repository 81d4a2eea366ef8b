"""The usual column names, and the role that each suggests."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

UNITS = frozenset(
    """s sec secs second seconds ms min mins minute minutes h hr hrs hour hours d day days wk wks week weeks
    mo mos month months y yr yrs year years cycle cycles kcycles megacycles km kms kilometer kilometers kilometre
    kilometres mi mile miles revolutions revs actuations landings""".split()  # noqa: SIM905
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
    "removals": "removals",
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
    **dict.fromkeys(("t", "life", "survival", "interval", "mileage", "age", "km", "distance", "odometer"), "time"),
    **dict.fromkeys((unit for unit in UNITS if len(unit) > 2 and unit not in ("year", "month")), "time"),
    **dict.fromkeys(("e", "state"), "event"),
}


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_FAILURE = _set("event events fail fails failed failure failures dead death deaths died broke broken relapse relapsed")
_SURVIVAL = _set(
    """alive living survived survivor survivors surviving running working operating operational functioning active
    intact ok suspended suspension suspensions runout unfailed cnsr"""
)
_CENSORING = _set("censored censor cens censoring")
_REMOVAL = _set("removal removals removed withdrawn withdrawal withdrawals withdrew lost losses scheme")
_AT_RISK = _set("risk atrisk nrisk tested inspected examined exposed entering total trials")
_ENTRY = _set("entry enter entered truncation truncated trunc delayed")

# Words that make a longer name resemble a role.
_HINTS = {
    "count": _set(
        """count counts n num number freq frequency qty quantity weight weights units failures deaths multiplicity
        cases tested inspected items pieces pcs specimens individuals patients subjects devices anzahl nombre
        cantidad effectif"""
    ),
    "entry": _ENTRY | _set("t0 time0 start begin"),
    "event": _FAILURE - {"failures", "deaths"} | _SURVIVAL | _CENSORING | _set("status outcome"),
    "end": _set("time1 time2 t1 t2 lower upper"),
}
_LABELS = _set("id serial part lot batch row patient subject kg lb lbs")
_IDENTIFIERS = _set(
    """id ids uid serial sn no nr num number row rownames index idx obs observation record case unit item part sample
    specimen patient subject subjid usubjid ptid pid patid patno unnamed nummer numero"""
)
_TIME_WORDS = _set("time times life lifetime duration age service followup survival mileage odometer") | UNITS - {
    "s",
    "d",
    "y",
    "h",
}
_VAGUE = _set("type kind result code flag indicator ind condition mode cause state stat reason")
_COVARIATES = _set(
    """age sex gender male female race ethnicity group grp arm treatment treat treated trt rx drug therapy placebo dose
    stage grade score ecog karno smoker smoking site centre center inst clinic hospital region country city lot batch
    supplier vendor manufacturer maker brand make model design material alloy machine line plant shift operator
    location position side eye colour color species strain diet temp temperature voltage volts kv stress load pressure
    humidity speed size height bmi marital menopause strata stratum block year id serial"""
)


def words(name: str) -> list[str]:
    """The words of a name, in lower case: "startDate (UTC)" gives start, date, utc."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.casefold())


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
    if len(parts) > 1 and parts[0] in UNITS:
        stem = "".join(parts[1:])
        if stem in ("tofailure", "toevent"):
            return "time", False
        if (side := _ROLES.get(stem) or _FALLBACK.get(stem)) in ("lower", "upper"):
            return side, True
    return _FALLBACK.get(whole), True


def resembles(name: str) -> list[str]:
    """Which of count, entry, event and the other end of an interval a name could stand for."""
    parts = set(words(name))
    role, fallback = usual_role(name)
    usual = {"censored": "event", "start_date": "entry", "lower": "end", "upper": "end"}.get(role or "", role)
    if parts & _LABELS or re.search(r" (number|num)$", " ".join(words(name))):
        return []
    if name.strip() == "#" or words(name)[:2] == ["no", "of"]:
        return ["count"]
    return [kind for kind, hints in _HINTS.items() if (kind == usual and not fallback) or parts & hints]


def asks(name: str) -> str | None:
    """The role of a column of yes and no with this name, "event" or "censored", if the name tells."""
    parts = set(words(name))
    failure, survival = bool(parts & _FAILURE), bool(parts & _SURVIVAL)
    if failure == survival or parts & _CENSORING:
        return None
    return "event" if failure != bool(parts & {"not", "no", "non", "never", "free", "without"}) else "censored"


def is_status(name: str) -> bool:
    """Whether numbers under this name are codes. Under one such as "failed" they may count units."""
    return bool(re.search("status|state|event$|cens|delta", name, re.IGNORECASE))


def is_vague(name: str) -> bool:
    """Whether the name could head a status as well as anything else."""
    return bool(_VAGUE.intersection(words(name)))


def abbreviates_status(name: str) -> bool:
    """Such as "stat", "ev" or "d"."""
    stem = "".join(words(name)).rstrip("0123456789")
    return bool(stem) and any(word.startswith(stem) for word in ("status", "event", "death", "failure", "censored"))


def is_timelike(name: str) -> bool:
    """Whether the name has a word for time, or a unit of it."""
    return usual_role(name)[0] == "time" or bool(_TIME_WORDS.intersection(words(name)))


def is_identifier(name: str) -> bool:
    """Whether the name is that of an id or a row number, or stands for a heading that was left empty."""
    parts = words(name)
    if is_timelike(name) or "of" in parts:
        return False
    return (
        parts in ([], ["column", "1"]) or bool(_IDENTIFIERS.intersection(parts[-1:])) or parts[0] in ("id", "unnamed")
    )


def is_entry(name: str) -> bool:
    return bool(_ENTRY.intersection(words(name)))


def is_covariate(name: str, but: str = "") -> bool:
    """Whether the name is that of a usual covariate or label."""
    return bool((_COVARIATES - {but}).intersection(word.rstrip("0123456789") for word in words(name)))


def counts_failures(name: str) -> bool:
    return asks(name) == "event" and words(name) != ["event"] and "status" not in words(name)


def counts_removals(name: str) -> bool:
    parts = set(words(name))
    if parts & {"status", "indicator", "code", "flag", "type", "time", "date", "cnsr"} or parts & UNITS:
        return False
    return bool(parts & (_REMOVAL | _CENSORING | {"suspended", "suspensions"})) or "".join(words(name)) in ("r", "ri")


def counts_at_risk(name: str) -> bool:
    parts = set(words(name))
    return bool(parts & _AT_RISK) and not parts & (_FAILURE | UNITS | {"last", "time", "score", "group"})
