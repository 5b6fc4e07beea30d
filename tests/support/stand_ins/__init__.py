"""Loopback devices that the real client libraries talk to, each wired to simulated mirrors.

They enforce the rules that the makers document, and no others: they are not the devices.
"""
