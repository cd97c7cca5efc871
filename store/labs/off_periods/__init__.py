"""OFFAD's struct, and tables of curation thresholds."""
