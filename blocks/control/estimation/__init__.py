"""Estimators and predictors, which supply what a predictive controller cannot measure.

band_pass.py estimates an unknown force from a mass's motion, and autoregression.py forecasts a signal from
its past. The Kalman filter is in ../riccati.py.
"""
