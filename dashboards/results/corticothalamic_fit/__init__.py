"""The plots and review pages of `sleep-spectra` and `corticothalamic-fit`."""
