"""Four small published data sets."""

from __future__ import annotations

from importlib.resources import files

import numpy as np

from jaxcensor.data.sample import Sample

NAMES = ("cosmesis", "leukaemia", "cervical", "life_test")

__all__ = ["NAMES", "cervical", "cosmesis", "leukaemia", "life_test"]


def cosmesis() -> Sample:
    """Months to cosmetic deterioration in 48 breast cancer patients given radio- and chemotherapy.

    Patients were seen only at visits, so every time is censored.
    From Finkelstein (1986), via Lawless (2003) and Guure, Ibrahim and Adam (2013).
    """
    return _load("cosmesis", "months to breast deterioration (Finkelstein 1986)")


def leukaemia() -> Sample:
    """Weeks in remission for 30 leukaemia patients, 5 of them right-censored.

    From Lawless (2003), via Guure, Ibrahim and Bosomprah.
    """
    return _load("leukaemia", "weeks in remission (Lawless 2003)")


def cervical() -> Sample:
    """Days survived by 14 patients in a trial of radiotherapy for cervical cancer, 9 right-censored.

    From Coolen and Yan (2004), via Guure, Ibrahim and Bosomprah.
    """
    return _load("cervical", "days survived with cervical cancer (Coolen and Yan 2004)")


def life_test() -> Sample:
    """A life test of 12 products inspected every 2 time units and stopped at the eighth failure.

    From Guo, "Estimation for product life expectancy parameters under interval censored samples".
    """
    return _load("life_test", "12 products inspected every 2 time units (Guo)")


def _load(name: str, about: str) -> Sample:
    header, *rows = (files("jaxcensor.data") / "bundled" / f"{name}.csv").read_text("ascii").splitlines()
    columns = np.loadtxt(rows, delimiter=",", unpack=True)
    sample = Sample(**dict(zip(header.split(","), columns, strict=True)))
    sample.source = f"{name}: {about}"
    return sample
