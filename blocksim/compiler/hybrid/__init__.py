"""Switches, sliding and enabled parts."""
