"""Readers of spectra and site data, which ../sea_files.py chooses among.

Read in this order:

- names.py knows what people call heights, periods and weights, and dates.py how they write times.
- site_tables.py reads a row for each sea state, and scatter.py a table of heights by periods.
- scatter_words.py reads that table's title and labels, and outages.py finds a time series' false rows.
- matrices.py finds a table that has labels along two sides, and workbooks.py turns .xlsx into text.
- spectrum_tables.py reads a spectrum from a table, and wec_sim.py from WEC-Sim's .mat files.
- bearings.py makes directional spectra from densities or from a buoy's Fourier coefficients.
- foreign.py recognises the formats that wavespectra reads. foreign_text.py and foreign_netcdf.py call it,
  and return the class in series.py.
"""
