"""Prefect: the flows, their deployment and a server for them."""
