"""Optimising controllers, estimators and predictors for any plant."""

from .._aliases import moved_modules

__getattr__ = moved_modules(__name__)
