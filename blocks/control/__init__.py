"""Optimising controllers, estimators and predictors for any plant."""
