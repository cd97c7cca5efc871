"""Each published workflow's own files. `store/plugins.py` says how the rest of the store finds them."""
