"""Seas: synthetic, recorded, or described by a buoy's statistics.

Read in this order:

- waves.py is the WaveGenerator block.
- sea.py holds a whole sea as Fourier components, and spectra.py has the spectra that it is drawn from.
- directions.py gives each component its heading.
- sea_files.py recognises a file. It hands elevation records to records.py, and buoy files to ndbc.py, which
  returns the class in sea_states.py.
- continuation.py fills a record's gaps and extends its ends.
- summary.py is what `blocksim inspect` shows.
"""
