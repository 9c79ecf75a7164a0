"""The side panels and dialogs.

Start with values.py, which converts between typed text and values, and fields.py, which makes a form from
parameter declarations. inspector.py uses such forms for a block, and settings.py for the whole diagram.
palette.py, problems.py, sweep_dialog.py and verify_dialog.py can be read in any order.
"""
