"""The netlink back end."""
