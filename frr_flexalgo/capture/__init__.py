"""A capture file as packets and as a topology."""
