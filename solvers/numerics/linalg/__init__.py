"""Linear operators, their spectra, and the linear systems of Newton steps."""
