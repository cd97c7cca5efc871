"""Unit-area spectra of sliding 30 s blocks, with artifacts left out (Abeysuriya and Robinson 2016)."""
