"""The form's words for families and keys, and the product's messages put into them."""

import re

from uq_service.inputs.families import PARAMETERS

_TITLES = {
    "gumbel": "Gumbel (of maxima)",
    "gumbel_min": "Gumbel (of minima)",
    "gev": "Generalised extreme value",
    "student": "Student's t",
    "loguniform": "Log-uniform",
}
#: For the keys that do not speak for themselves.
_LABELS = {
    "std": "Standard deviation",
    "cov": "Coefficient of variation",
    "log_mean": "Mean of the logarithm",
    "log_std": "Std of the logarithm",
    "low": "Lowest",
    "high": "Highest",
    "mode": "Most likely",
    "dof": "Degrees of freedom",
    "data": "File",
    "failed": "Column of failures",
    "censored": "Column of survivors",
    "until": "Column of upper ends",
    "count": "Column of counts",
    "decimal": "Decimal mark",
    "require": "Required probability",
}
#: Advice that is about YAML, and what it comes to in the form.
_ADVICE = {
    r"For no scatter, write the plain value.*": "For no scatter, choose Fixed value.",
    r"for a share of the mean write `cov: (.*?)`.*": r"for \1 of the mean, give the scatter as a "
    "coefficient of variation.",
    r"has `cov: (.*?)`(.*)write `cov: (.*?)`": r"has a coefficient of variation of \1\2type \3",
    r"A fixed label is \{.*": "For a label, choose Categories. A formula goes in the model.",
    r"should be a number or a distribution": "should be a number",
    r"use `distribution: categorical`": "choose Categories",
    r"(use|Try) `distribution: fit`": r"\1 Fitted to measurements, with the best family",
    r"write the plain value": "choose Fixed value",
    r"was not sent\. Add it to `files`": "is not here. Add it under Data files",
    r"Rename it or leave it out": "Remove it, or use it for an input",
    r"takes ('\w+'), which is not an input\. Inputs are passed.*": r"needs a value for \1.",
    r"the scatter from experience, such as": "the scatter from experience in the study file, as in",
    r"String should have": "should have",
    r"'column' is missing\.": "choose a column.",
    r"mean: (where\(.*\))\.": r"\1.",
    r"\blow \((.*?)\) must be below high": r"the lowest value (\1) must be below the highest",
    r"\blow (and|to) high\b": r"the lowest \1 the highest value",
    r"\bcov is undefined(.*)Give std": r"is undefined\1Give a standard deviation",
}


def title(family: str) -> str:
    return _TITLES.get(family, family.capitalize())


def label(key: str) -> str:
    return _LABELS.get(key, key.replace("_", " ").capitalize())


def in_form_words(message: str) -> str:
    for theirs, ours in _ADVICE.items():
        message = re.sub(theirs, ours, message)
    known = "|".join([*_LABELS, *PARAMETERS, "column", "sheet", "budget"])
    message = re.sub(f"`({known})`", lambda key: f"“{label(key[1])}”", message)
    return re.sub("`(.*?)`", r"“\1”", message)
