"""Model families, one to a file, behind the protocol in `protocol.py`."""
