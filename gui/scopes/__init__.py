"""Live plots of a run.

Read row_store.py, which keeps the run's rows, and traces.py, which turns a column into points to draw.
scope.py is the widget, plotting.py has its axes and legend, and docks.py places the scopes in the window.
"""
