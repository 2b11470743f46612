"""Vectorised formulas over named values. They are parsed here, and can run no code."""

from uq_service.formulas.formula import Formula
from uq_service.formulas.formula_set import FormulaSet
from uq_service.formulas.syntax import check_name

__all__ = ["Formula", "FormulaSet", "check_name"]
