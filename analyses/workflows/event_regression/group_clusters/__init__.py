"""The group level: a trimmed-mean t-test at every channel and time, corrected by clusters or TFCE."""
