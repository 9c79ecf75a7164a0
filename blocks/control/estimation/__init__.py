"""Estimators and predictors, which supply what a predictive controller cannot measure.

Read in this order:

- band_pass.py estimates an unknown force from a mass's motion, and autoregression.py forecasts a clean signal
  from its past. The linear Kalman filter is in ../riccati.py.
- forecast.py forecasts a noisy signal, and gives the forecast's spread.
- nonlinear_estimator.py is the block for a plant drawn as a diagram. unscented.py is its filter, and
  unknown_inputs.py its model of what is not measured. _augmented.py joins that to the plant in machine code,
  and _tracking.py runs the filter and watches it.
"""
