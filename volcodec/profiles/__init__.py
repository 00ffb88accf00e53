"""Profiles: the tables trained for one sensor, their files, and how a stream refers to them."""
