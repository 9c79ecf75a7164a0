"""Estimators and predictors."""
