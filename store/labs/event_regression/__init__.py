"""The CODELAB (Leiden) smartphone studies' EEGLAB fields and workbooks."""
