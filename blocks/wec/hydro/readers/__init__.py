"""Readers of boundary-element codes' results. Each converts its code's units and signs into a `Hydro`.

Read in this order:

- formats.py has `read_hydro`. finding.py finds a run's files for it.
- conventions.py has what a file may leave unsaid, and evidence.py what the physics says of that.
- wamit.py reads into wamit_tables.py, with wamit_setup.py and first_column.py. hams.py builds on them.
- nemoh.py with nemoh_case.py, capytaine_data.py, aqwa.py and bemio.py read the other codes.
- text.py and hydrostatics.py have what they share.

A new format needs a module here, its names in finding.py and a branch in formats.py.
"""
