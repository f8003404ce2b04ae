"""What all methods share: their task, spectra, samples, starts and general descents."""
