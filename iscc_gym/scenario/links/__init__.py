"""Channels from the standards: the satellite link's budget, blockage, rain and ground links."""
