"""The diagram that is being edited.

Read in this order:

- document.py holds it, with the selection and the undo history. Every edit goes through it.
- level.py is the level that is shown: the top, or the inside of a subsystem.
- edits.py and fragments.py are the edits themselves.
- analysis.py checks the diagram in the background.
- files.py and autosave.py open and save it, and trust.py tracks which of its Python may run.
"""
