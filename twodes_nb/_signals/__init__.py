"""What is measured: responses, spectra and their analysis."""
