"""Readers of boundary-element codes' results. Each converts its code's units and signs into a `Hydro`.

Start with formats.py, which recognises a file and calls wamit.py, nemoh.py, capytaine_data.py or bemio.py.
text.py has what they share. A new format needs a module here and a branch in formats.py.
"""
