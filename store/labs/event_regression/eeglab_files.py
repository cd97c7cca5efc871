"""The lab's files that lie beside its recordings. Listing a folder imports this, so it imports nothing."""

SIDE_FILES = {"status.mat", "expected_chanlocs.mat", "component selection.xlsx"}
